import { expectedError, type MessageError } from '../../core/messages/message-error';
import type { Codec } from '../calls/codec';
import type { Bytes } from '../framing/framing';
import type { Offer } from '../resume-words';
import { DEAF, type Listener } from '../resume/deaf';
import { ResumableLink, type Keeper } from '../resume/resumable-link';
import { goodbyeIn, type Attempt, type ClientLink, type Returning } from './dial';
import { MOST_SILENT_INTERVALS, type Heartbeat, type Pulse } from './heartbeat';
import { onNetwork } from './tries';

const PING_MILLISECONDS = 3000;

/** Each silence doubles the next wait up to so many times, or a slow line could never carry a large message. */
const MOST_DOUBLINGS = 6;

/** A TCP server takes a return that comes late for a ping, so one such answer proves nothing. */
const MOST_PLAIN_ANSWERS = 2;

export interface ComebackOwner {
  /** The server has asked to hear from this client. */
  onInvitation(): void;
  onAway(reason: MessageError): void;
}

/** A client's half of resuming one connection: its token, its pings, and the greeting on each new socket. */
export class Comeback implements Keeper, Pulse, Returning {
  readonly link: ResumableLink;
  readonly #transport: string;
  readonly #heartbeat: Heartbeat;
  readonly #pingInterval: number | false;
  readonly #owner: ComebackOwner;
  #socket: ClientLink;
  #offer!: Offer;
  #expiry: ReturnType<typeof setTimeout> | undefined;
  #expiresAt = 0;
  #isOver = false;
  #silences = 0;
  #plainAnswers = 0;
  #stopListening: (() => void) | undefined;
  #onChange: (() => void) | undefined;

  constructor(
    socket: ClientLink,
    codec: Codec,
    heartbeat: Heartbeat,
    pingInterval: number | false = PING_MILLISECONDS,
    owner: ComebackOwner,
  ) {
    this.link = new ResumableLink(socket, codec, this);
    this.#socket = socket;
    this.#transport = codec.peer.transport;
    this.#heartbeat = heartbeat;
    this.#pingInterval = pingInterval;
    this.#owner = owner;
  }

  /** How long the server may still keep the connection. */
  get timeLeft(): number {
    return this.#expiresAt - performance.now();
  }

  /** Resolves at the server's next acknowledgement, or once none can come. */
  nextAck(): Promise<void> {
    this.ping();
    return new Promise((resolve) => (this.#onChange = resolve));
  }

  // On a new socket.

  get timeout(): number {
    return (this.#pingInterval || PING_MILLISECONDS) * this.patience;
  }

  onTimeout(): void {
    this.#silences = Math.min(this.#silences + 1, MOST_DOUBLINGS);
  }

  greet(socket: ClientLink, { codec, fail }: Attempt, onOffer: (offer: Offer) => void): void {
    const words = codec.protocol.resumeWords;
    if (!words || codec.peer.transport !== this.#transport) return this.link.stopKeeping();
    const onFrame = (frame: Bytes): void => {
      const word = words.read(frame);
      socket.start(DEAF, DEAF);
      if (word?.type === 'offer') return onOffer(word);
      const refusal = goodbyeIn(frame, codec);
      if (!refusal && ++this.#plainAnswers >= MOST_PLAIN_ANSWERS) this.link.stopKeeping();
      fail(refusal ?? 'The server does not resume');
    };
    const onClosed = ({ message }: MessageError): void => fail(message);
    const listener: Listener = { ...DEAF, isResumable: true, onFrame, onClosed };
    socket.start(listener, listener);
    const word = {
      type: 'return',
      token: this.#offer.token,
      received: this.link.received,
    } as const;
    socket.write(this.link.frameOf(word));
  }

  /** Gives the connection up, and returns false, if the server lacks a frame from before its first offer. */
  resume(socket: ClientLink, offer: Offer): boolean {
    const { received = NaN } = offer;
    if (!this.link.continues(received)) {
      socket.write(this.link.frameOf({ type: 'end' }));
      socket.end();
      this.link.stopKeeping();
      return false;
    }
    clearTimeout(this.#expiry);
    [this.#socket, this.#plainAnswers] = [socket, 0];
    this.#accept(offer);
    this.link.attach(socket, received, { type: 'ack', received: this.link.received });
    this.ping();
    return true;
  }

  // What its link tells.

  onInvitation(): void {
    this.#owner.onInvitation();
  }

  onOffer(offer: Offer): void {
    if (this.#isOver) return this.link.say({ type: 'end' });
    this.link.keep();
    this.link.acknowledge();
    this.#accept(offer);
    this.#stopListening = onNetwork('offline', () => {
      if (!this.link.isAway)
        this.link.onClosed(expectedError('UNAVAILABLE', 'The browser is offline'));
    });
  }

  onAck(): void {
    this.#silences = 0;
    this.#onChange?.();
  }

  onAway(reason: MessageError): void {
    const { timeout } = this.#offer;
    this.#heartbeat.stop();
    this.#expiresAt = performance.now() + timeout;
    this.#expiry = setTimeout(() => this.link.stopKeeping(reason), timeout);
    this.#owner.onAway(reason);
  }

  onKeepingEnd(): void {
    this.#isOver = true;
    clearTimeout(this.#expiry);
    this.#stopListening?.();
    this.#onChange?.();
  }

  // What its heartbeat asks.

  get patience(): number {
    return MOST_SILENT_INTERVALS * 2 ** this.#silences;
  }

  ping(): void {
    this.link.acknowledge(true);
  }

  onSilence(reason: MessageError): void {
    this.onTimeout();
    this.link.onClosed(reason);
  }

  #accept(offer: Offer): void {
    this.#offer = offer;
    if (this.#pingInterval) this.#heartbeat.watch(this.#socket, this.#pingInterval, this);
  }
}
