import { EventEmitter } from 'node:events';
import type { Readable } from 'node:stream';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { warning } from '../../../core/report';
import { ByteStreamLink, lastWords } from '../../transports/byte-stream';
import { claimStdout } from '../../transports/claim-stdout';
import type { Clients } from '../admission/clients';
import type { Listener } from './listener';

const QUIET_MILLISECONDS = 20;
const MOST_ROUNDS = 10;
const STILL_SENDING =
  'The client was still sending as the server closed, so its last messages have not run.';

/** A process cannot close its output and read on. So it reads what has been sent, until none comes, or resolves to false. */
async function readToPause(input: Readable): Promise<boolean> {
  let isFlowing = true;
  input.on('data', () => (isFlowing = true));
  // A steady sender never pauses. A round in which we do not read is not counted against it.
  for (let rounds = 0; input.readable && rounds < MOST_ROUNDS; rounds += input.isPaused() ? 0 : 1) {
    if (!isFlowing && !input.isPaused()) return true;
    isFlowing = false;
    await sleep(QUIET_MILLISECONDS);
    await nextTurn();
  }
  return !input.readable;
}

/** The process's one client: whoever started it. */
export async function listenStdio(clients: Clients): Promise<Listener> {
  const { stdin, stdout } = process;
  const { write, release } = claimStdout();
  const events = new EventEmitter();
  // From the end of either pipe, the running messages have the deadline of a close.
  const exhausted = new Promise<void>((resolve) => {
    events.once('close', resolve);
    stdin.once('end', resolve);
    stdout.on('error', () => resolve());
  });
  const destroy = (): void => {
    // An open standard input would keep the process alive.
    stdin.destroy();
    events.emit('close');
  };
  stdin.on('error', destroy);
  const leave = async (): Promise<void> => {
    if (!(await readToPause(stdin))) clients.settings.report(warning(STILL_SENDING));
    destroy();
  };

  const peer = {
    transport: 'stdio',
    remoteAddress: undefined,
    headers: {},
    url: undefined,
  } as const;
  const place = clients.placeFor({ destroy }, peer);
  events.once('close', () => place.leave());
  const refusal = await place.admitConnection();
  const stream = {
    input: stdin,
    output: stdout,
    events,
    isPipe: true,
    write,
    end: () => void write('', () => void leave()),
    destroy,
  };
  const { codec } = place;
  if (refusal || !codec) write((refusal && lastWords(codec, refusal)) ?? '', destroy);
  else place.connect(new ByteStreamLink(stream, codec));
  return { url: 'stdio', stop: () => undefined, release, exhausted };
}
