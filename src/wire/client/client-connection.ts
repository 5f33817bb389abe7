import type { MessageError } from '../../core/messages/message-error';
import type { Codec } from '../calls/codec';
import { WireConnection, type Owner } from '../connection/connection';
import type { Link } from '../connection/link';
import { marked, type Mark } from '../protocol';
import type { Offer } from '../resume-words';
import { Comeback, mayResume } from './comeback';
import type { ClientLink } from './dial';
import { Heartbeat, MOST_SILENT_INTERVALS } from './heartbeat';
import type { ClientOptions } from './options';

export interface ClientOwner extends Pick<
  Required<Owner>,
  'voice' | 'onDrain' | 'onGoingAway' | 'onDropped'
> {
  /** Its socket is lost, and the server may still have the connection. */
  onAway(reason: MessageError): void;
}

/** One connection of a client, with what watches its socket and, where it can, brings it back. */
export class ClientConnection {
  readonly wire: WireConnection;
  readonly link: Link;
  readonly comeback: Comeback | undefined;
  /** `undefined` for a client that stays where it is. */
  readonly mark: Mark | undefined;
  readonly ended: Promise<void>;
  readonly #asksFirst: boolean;

  /** Throws for options that its protocol cannot follow. */
  constructor(socket: ClientLink, codec: Codec, options: ClientOptions, owner: ClientOwner) {
    const { pingInterval, reconnect } = options;
    if (pingInterval && !socket.ping && !codec.hasWord('ping'))
      throw new TypeError('pingInterval needs a protocol whose control has a ping');
    const { protocol, peer } = codec;
    const heartbeat = new Heartbeat();
    // A child process does not come back. Its client is still told when to stop sending.
    const isChild = peer.transport === 'stdio';
    if (protocol.resumeWords && mayResume(options) && !isChild) {
      this.comeback = new Comeback(socket, codec, heartbeat, pingInterval, {
        onInvitation: () => this.#introduce(),
        onAway: (reason) => owner.onAway(reason),
      });
    }
    this.mark = this.comeback ? 'resumes' : isChild || reconnect !== false ? 'moves' : undefined;
    this.link = this.comeback?.link ?? socket;
    // Only a format that other servers speak has an invitation, and a mark in each message.
    const hasHeader =
      peer.transport === 'ws' && !socket.isPage && typeof options.protocol !== 'function';
    this.#asksFirst =
      this.comeback !== undefined && !protocol.resumeWords?.invitation && !hasHeader;
    // A page that has something to say asks with that, which no other server notices.
    if (this.comeback && socket.isPage) setTimeout(() => this.#introduce());
    let onEnded!: () => void;
    this.ended = new Promise((resolve) => (onEnded = resolve));
    const wire = (this.wire = new WireConnection(
      codec,
      this.link,
      {
        ...owner,
        onDropped: (reason, isRefusal) => (heartbeat.stop(), owner.onDropped(reason, isRefusal)),
        onEnded: () => onEnded(),
      },
      options.makeHandlers,
    ));
    if (!pingInterval) return;
    heartbeat.watch(socket, pingInterval, {
      patience: MOST_SILENT_INTERVALS,
      ping: () => (socket.ping ? socket.ping() : this.#say('ping')),
      onSilence: (reason) => wire.onClosed(reason),
    });
  }

  /** Returns a promise while the listeners of `Connected` run. `offer` is one that has come already. */
  open(mustIntroduce: boolean, offer: Offer | undefined): Promise<void> | undefined {
    if (offer) this.comeback?.onOffer(offer);
    if (mustIntroduce || this.#asksFirst) this.#introduce();
    return this.wire.open();
  }

  /** Tells the server that its calls may carry meta, and all that a first message's mark would. */
  #introduce(): void {
    if (this.wire.writer.written === 0) this.#say('pong');
  }

  /** Any first frame has the mark, since only that one can ask for an offer. */
  #say(type: 'ping' | 'pong'): void {
    const [{ writer }, word] = [this.wire, { type }];
    writer.control(this.mark && writer.written === 0 ? marked(word, this.mark) : word);
  }
}
