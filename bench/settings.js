const { resolve } = require('node:path');
const { parseArgs } = require('node:util');

/** Warm-ups and rounds are in milliseconds. */
const THOROUGH = {
  warmUp: 1000,
  heats: 5,
  round: 40,
  rounds: 11,
  wireWarmUp: 1500,
  wireRound: 400,
  wireRounds: 9,
  wrkSeconds: 2,
  longRounds: 5,
  delayedJobs: 3000,
  startupRounds: 15,
  commandRounds: 3,
  reloads: 200,
};

const QUICK = {
  warmUp: 300,
  heats: 1,
  round: 40,
  rounds: 7,
  wireWarmUp: 500,
  wireRound: 200,
  wireRounds: 3,
  wrkSeconds: 1,
  longRounds: 1,
  delayedJobs: 500,
  startupRounds: 3,
  commandRounds: 1,
  reloads: 20,
};

const OPTIONS = {
  'no-peers': { type: 'boolean' },
  quick: { type: 'boolean' },
  profile: { type: 'string' },
  save: { type: 'boolean' },
};

/** Reads the command line. Throws on what it does not know. */
function readSettings(args, known) {
  const { values, positionals } = parseArgs({ args, options: OPTIONS, allowPositionals: true });
  const unknown = positionals.find((name) => !known.includes(name));
  if (unknown) throw new Error(`There is no section "${unknown}".`);
  if (values.save && args.length > 1) {
    throw new Error('--save takes nothing else: the saved figures come from one whole run.');
  }
  return {
    ...(values.quick ? QUICK : THOROUGH),
    sections: positionals.length > 0 ? positionals : known,
    takesPart: ({ role }) => role !== 'peer' || !values['no-peers'],
    // npm runs a script in its package's folder, and tells where it was called from.
    profile: values.profile && resolve(process.env.INIT_CWD ?? '.', values.profile),
    save: values.save,
  };
}

module.exports = { readSettings };
