import type { Codec } from '../../calls/codec';
import type { Bytes } from '../../framing/framing';
import { DEAF, type Listener } from '../../resume/deaf';
import { Watch } from '../../transports/watch';
import type { ServerSettings } from './settings';
import { Stay, type Arrival } from './stay';

/** A first frame that is longer is no return. */
const MOST_RETURN_BYTES = 1024;

/** The connections of one server that outlast their sockets, and the way back to them. */
export class Stays {
  readonly #settings: ServerSettings;
  readonly #byToken = new Map<string, Stay>();

  constructor(settings: ServerSettings) {
    this.#settings = settings;
  }

  /** Opens a fresh connection. Returns what to pass on to, of all that the socket has told so far. */
  open(arrival: Arrival, hasAsked: boolean): Listener | undefined {
    const { place, socket, watched } = arrival;
    const codec = place.codec as Codec;
    const refusal = place.claimSeat();
    if (refusal) {
      const goodbye = codec.goodbye(refusal);
      socket.start(DEAF, DEAF);
      if (goodbye !== undefined) socket.write(socket.wrap(goodbye));
      return void socket.end(refusal);
    }
    if (!codec.protocol.resumeWords) return void place.connect(socket, watched);
    const stay = new Stay(arrival, this.#settings, this.#byToken);
    if (hasAsked) stay.offer();
    place.connect(stay.link, watched, stay);
    return stay.link;
  }

  /** Waits so long for the first frame, which may ask for a connection back. */
  awaitReturn(arrival: Arrival, patience: number): void {
    const { place, socket } = arrival;
    if (!place.codec?.protocol.resumeWords) return void this.open(arrival, false);
    const watch = new Watch(patience, () => open());
    const open = (): Listener | undefined => (watch.stop(), this.open(arrival, false));
    const leave = (): void => (watch.stop(), socket.destroy());
    const listener: Listener = {
      ...DEAF,
      onFrame: (frame) => (watch.stop(), this.#onFirstFrame(arrival, frame)),
      onOversized: (head) => open()?.onOversized(head),
      onBurden: () => (socket.halfReadBytes > MOST_RETURN_BYTES ? open()?.onBurden() : undefined),
      onBadInput: (error, kind) =>
        socket.hasInputEnded ? leave() : open()?.onBadInput(error, kind),
      fail: (error) => open()?.fail(error),
      onInputEnd: leave,
      onClosed: leave,
    };
    socket.start(listener, listener);
  }

  #onFirstFrame(arrival: Arrival, frame: Bytes): void {
    const first = arrival.place.codec?.protocol.resumeWords?.readFirst(frame);
    // A return that was cut short must not pass for a new client.
    if (first === 'unreadable' && arrival.socket.hasInputEnded) arrival.socket.destroy();
    else if (typeof first !== 'object') this.open(arrival, first === 'asks')?.onFrame(frame);
    else if (!this.#byToken.get(first.token)?.resume(arrival, first)) this.open(arrival, true);
  }
}
