const isNats = (url) => url.protocol === 'nats:';

async function serve(app, url, options) {
  const { front } = await app.start();
  if (!isNats(url)) return (await require('pigeonhole/server').serve(front, url, options)).url;
  await require('pigeonhole/nats').serveNats(front, { servers: url.host });
  return url.href;
}

async function connect(url) {
  const client = isNats(url)
    ? await require('pigeonhole/nats').connectNats({ servers: url.host })
    : await require('pigeonhole/client').connect(url);
  return {
    send: (id, payload) => client.dispatch(id, payload),
    isRight: (response, expected) => response.ok && response.value === expected,
  };
}

module.exports = { connect, serve };
