const { respond } = require('../harness/respond');

respond({
  /** Resolves to the address for the client. */
  start: ({ wire, file, url, options }) =>
    require(`../wire/${wire}`).serve(require(file), new URL(url), options),
});
