import { expectedError, type MessageError } from '../../core/messages/message-error';
import type { Codec } from '../calls/codec';
import type { Bytes } from '../framing/framing';
import { MOST_WORD_BYTES, type Ack, type Offer } from '../resume-words';
import { DEAF, type Listener } from '../resume/deaf';
import { ResumableLink, type Keeper } from '../resume/resumable-link';
import { goodbyeIn, type Attempt, type ClientLink, type Returning } from './dial';
import { MOST_SILENT_INTERVALS, type Heartbeat, type Pulse } from './heartbeat';
import type { ClientOptions } from './options';
import { onNetwork } from './tries';

const PING_MILLISECONDS = 3000;

/** Each silence doubles the next wait up to so many times, or a slow line could never carry a large message. */
const MOST_DOUBLINGS = 6;

/** A try that hangs must leave time for others while the server waits. */
const MOST_TRY_MILLISECONDS = 6000;

/** The slowest line that a page allows for while a large frame comes: 16 KiB a second. */
const BYTES_A_MILLISECOND = 16;

/** A TCP server takes a return that comes late for a ping, so one such answer proves nothing. */
const MOST_PLAIN_ANSWERS = 2;

/** Whether a client's options let it resume. */
export function mayResume({ reconnect, maxMessageBytes }: ClientOptions): boolean {
  return reconnect !== false && maxMessageBytes >= MOST_WORD_BYTES;
}

export interface ComebackOwner {
  /** It is time to ask for an offer, if no message has. */
  onInvitation(): void;
  onAway(reason: MessageError): void;
}

/** A client's half of resuming one connection: its token, its pings, and the greeting on each new socket. */
export class Comeback implements Keeper, Pulse, Returning {
  readonly link: ResumableLink;
  readonly #transport: string;
  readonly #heartbeat: Heartbeat;
  readonly #pingInterval: number | false;
  readonly #pingsUnasked: boolean;
  readonly #owner: ComebackOwner;
  #socket: ClientLink;
  #offer!: Offer;
  #expiry: ReturnType<typeof setTimeout> | undefined;
  #expiresAt = 0;
  #isOver = false;
  #silences = 0;
  #plainAnswers = 0;
  #acknowledged = 0;
  /** The frame that the server has announced last. */
  #large: { bytes: number; after: number } | undefined;
  #stopListening: (() => void) | undefined;
  #onChange: (() => void) | undefined;

  constructor(
    socket: ClientLink,
    codec: Codec,
    heartbeat: Heartbeat,
    pingInterval: number | false | undefined,
    owner: ComebackOwner,
  ) {
    this.link = new ResumableLink(socket, codec, this);
    this.#socket = socket;
    this.#transport = codec.peer.transport;
    this.#heartbeat = heartbeat;
    this.#pingInterval = pingInterval ?? PING_MILLISECONDS;
    this.#pingsUnasked = pingInterval === undefined;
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
    const silence = (this.#pingInterval || PING_MILLISECONDS) * MOST_SILENT_INTERVALS;
    return Math.min(silence * 2 ** this.#silences, MOST_TRY_MILLISECONDS);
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

  /** A page asks now: if this frame is a call, the page's first would be its answer, which has no mark. */
  onFirstFrame(): void {
    if (this.#socket.isPage) this.onInvitation();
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

  onAck({ next }: Ack): void {
    const { acknowledged, keptBytes, received } = this.link;
    if (next) this.#large = { bytes: next, after: received };
    // The server also speaks while a large frame of ours trickles in, which proves nothing yet.
    else if (!keptBytes || acknowledged > this.#acknowledged) this.#silences = 0;
    this.#acknowledged = acknowledged;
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
    // A server that drains may go quiet, and to give its socket up now would lose its last answers.
    if (this.#pingsUnasked) this.#heartbeat.stop();
    clearTimeout(this.#expiry);
    this.#stopListening?.();
    this.#onChange?.();
  }

  // What its heartbeat asks.

  get patience(): number {
    const isComing = this.#socket.isPage && this.#large?.after === this.link.received;
    const transfer = isComing ? (this.#large?.bytes ?? 0) / BYTES_A_MILLISECOND : 0;
    const allowance = Math.min(transfer, this.#offer.timeout / 2);
    return MOST_SILENT_INTERVALS * 2 ** this.#silences + allowance / Number(this.#pingInterval);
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
