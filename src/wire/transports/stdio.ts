import { EventEmitter } from 'node:events';
import type { Clients } from '../server/clients';
import { ByteStreamLink, framingOf } from './byte-stream';
import { claimStdout } from './claim-stdout';
import type { Listener } from './listener';

/** The process's one client: whoever started it. */
export async function listenStdio(clients: Clients): Promise<Listener> {
  const { stdin, stdout } = process;
  const { write, release } = claimStdout();
  const events = new EventEmitter();
  // From the end of the input, the running messages have the deadline of a close.
  const exhausted = new Promise<void>((resolve) => {
    events.once('close', resolve);
    stdin.once('end', resolve);
  });
  const destroy = (): void => {
    // An open standard input would keep the process alive.
    stdin.destroy();
    events.emit('close');
  };
  stdin.on('error', destroy);
  stdout.on('error', destroy);

  const peer = {
    transport: 'stdio',
    remoteAddress: undefined,
    headers: {},
    url: undefined,
  } as const;
  const place = clients.placeFor({ destroy }, peer);
  events.once('close', () => place.leave());
  const refusal = await place.admit();
  const stream = {
    input: stdin,
    output: stdout,
    events,
    write,
    end: () => void write('', destroy),
    destroy,
  };
  const link = place.protocol && new ByteStreamLink(stream, framingOf(place.protocol, peer));
  if (refusal || !link) write((refusal && link && place.lastWords(refusal, link)) ?? '', destroy);
  else place.connect(link);
  return { url: 'stdio', stop: () => undefined, release, exhausted };
}
