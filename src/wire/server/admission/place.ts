import type { Session } from '../../../core/messages/context';
import {
  expectedError,
  internalError,
  isMessageError,
  type MessageError,
} from '../../../core/messages/message-error';
import { failure } from '../../../core/messages/response';
import { Codec } from '../../calls/codec';
import { logRefusal } from '../../calls/endpoint';
import type { Work } from '../../calls/open-calls';
import { WireConnection, type MakeHandlers, type Owner } from '../../connection/connection';
import { Handlers } from '../../connection/handlers';
import type { Link } from '../../connection/link';
import type { Frame } from '../../framing/framing';
import { responseToJson, writeOrFail } from '../../plain-response';
import { protocolFor } from '../../protocols/choose';
import { verdictOn, type Authenticate } from './authenticate';
import type { ConnectionRequest } from './peer';
import { closingRefusal, contentTypeOf, type Refusal } from './refusal';
import type { ServerSettings } from './settings';

/** What takes a place once it is let in: a connection, or an HTTP request. */
export interface Occupant {
  readonly heldBytes: number;
  readonly session: Session | undefined;
  readonly work: Work | undefined;
  /** Its server is closing. */
  goAway(): void;
  /** That close has run out of time. */
  abandon(): void;
  /** Its server holds too much, and must have all that waits here back. */
  shed(error: MessageError): void;
}

export interface Watched {
  onSweep(): void;
}

/** The server's own record of a place, which the place only hands back. */
export interface Seat {
  readonly place: Place;
  index: number;
  /** What it was last known to hold. */
  weight: number;
  /** Set while it is past the limit, for a client that may have come back to a seat of its own. */
  isSpare: boolean;
}

/** What a place needs of its server. */
export interface Premises {
  readonly settings: ServerSettings;
  readonly isClosing: boolean;
  /** Gives why not, if the server is full. */
  add(place: Place, mayBeBack: boolean): Seat | MessageError;
  /** Makes a spare seat an ordinary one. Gives why not, if the server is still full. */
  claim(seat: Seat): MessageError | undefined;
  weigh(seat: Seat): void;
  /** The place stays taken until `rest` resolves, though no close waits for it. */
  remove(seat: Seat, rest: Promise<unknown> | undefined): void;
}

/** One client's place on a server, from before it is authenticated until it and its work have gone. */
export class Place implements Owner {
  readonly socket: { destroy(): unknown };
  readonly peer: ConnectionRequest;
  occupant: Occupant | undefined = undefined;
  watched: Watched | undefined = undefined;
  /** The fields of its session. */
  fields: object | undefined = undefined;
  readonly #premises: Premises;
  #seat: Seat | undefined;
  #codec: Codec | null | undefined;
  #hasLeft = false;
  #hasEnded = false;
  #rest: Promise<unknown> | undefined;
  /** Ends the wait for `authenticate`. */
  #refuse: ((refusal: Refusal) => void) | undefined;

  constructor(premises: Premises, socket: Place['socket'], peer: ConnectionRequest) {
    this.#premises = premises;
    this.socket = socket;
    this.peer = peer;
  }

  /** `undefined` if the user's function could not make a protocol. */
  get codec(): Codec | undefined {
    const { settings } = this.#premises;
    try {
      if (this.#codec === undefined)
        this.#codec = new Codec(settings, protocolFor(settings.protocol, this.peer), this.peer);
    } catch (error) {
      this.#codec = null;
      settings.report(error);
    }
    return this.#codec ?? undefined;
  }

  /** Takes the place and authenticates the client. Gives why not, if it may not come in. Never rejects. */
  admit(mayBeBack = false): Refusal | undefined | Promise<Refusal | undefined> {
    const { settings } = this.#premises;
    if (this.#hasLeft) return closingRefusal(this.peer);
    const seat = this.#premises.add(this, mayBeBack);
    if (isMessageError(seat))
      return { status: 503, error: logRefusal(settings, this.peer, seat, 'connections') };
    this.#seat = seat;
    return settings.authenticate ? this.#authenticate(settings.authenticate) : this.#lastCheck();
  }

  /** The same for a client that is to stay, which a server that has begun to close has no use for. */
  async admitConnection(mayBeBack = false): Promise<Refusal | undefined> {
    return (
      (await this.admit(mayBeBack)) ??
      (this.#premises.isClosing ? closingRefusal(this.peer) : undefined)
    );
  }

  /** `watched` gets the server's sweeps. */
  occupy(occupant: Occupant, watched: Watched | undefined): void {
    [this.occupant, this.watched] = [occupant, watched];
  }

  /** Its client has not come back to a connection. Gives why not, if there is no room for another. */
  claimSeat(): MessageError | undefined {
    const error = this.#seat && this.#premises.claim(this.#seat);
    return error && logRefusal(this.#premises.settings, this.peer, error, 'connections');
  }

  /** Its client has come back to the connection of an earlier place, which is given up. */
  takeOver(earlier: Place, watched: Watched | undefined): void {
    this.occupy(earlier.occupant as Occupant, watched);
    earlier.occupant = earlier.watched = undefined;
    earlier.#vacate();
    if (this.#seat) this.#premises.claim(this.#seat);
  }

  connect(link: Link, watched?: Watched, owner: Owner = this): void {
    const makeHandlers: MakeHandlers = (setting) => new Handlers(setting, this.fields);
    const connection = new WireConnection(this.codec as Codec, link, owner, makeHandlers);
    this.occupy(connection, watched);
    void connection.open();
    if (this.#hasLeft) {
      link.stopKeeping?.();
      connection.onClosed(expectedError('UNAVAILABLE', 'The client hung up'));
    } else if (this.#premises.isClosing) connection.goAway();
  }

  /** Its server's close has run out of time. */
  abandon(): void {
    this.#refuse?.(closingRefusal(this.peer));
    this.occupant?.abandon();
  }

  weigh(): void {
    if (this.#seat) this.#premises.weigh(this.#seat);
  }

  /** The socket has closed. */
  leave(): void {
    this.#hasLeft = true;
    if (!this.occupant || this.#hasEnded) this.#vacate();
  }

  onEnded(rest: Promise<unknown> | undefined): void {
    [this.#hasEnded, this.#rest] = [true, rest];
    if (this.#hasLeft) this.#vacate();
  }

  /** A refusal as the headers and the body of an HTTP response. */
  refusalReply({ error, challenge }: Refusal): { headers: Record<string, string>; body: Frame } {
    const { codec } = this;
    const goodbye = codec?.goodbye(error);
    const body =
      goodbye ?? writeOrFail(failure(error), responseToJson, this.#premises.settings.report);
    const type =
      codec && goodbye !== undefined ? contentTypeOf(codec.protocol, body) : 'application/json';
    const headers = { 'content-type': type, 'content-length': `${Buffer.byteLength(body)}` };
    return { headers: challenge ? { ...headers, 'www-authenticate': challenge } : headers, body };
  }

  async #authenticate(authenticate: Authenticate): Promise<Refusal | undefined> {
    const judging = verdictOn(this.peer, authenticate, this.#premises.settings);
    const cutShort = new Promise<Refusal>((resolve) => (this.#refuse = resolve));
    // A client that leaves meanwhile has still set this work going.
    this.#rest = judging;
    const verdict = await Promise.race([judging, cutShort]);
    this.#rest = this.#refuse = undefined;
    if ('error' in verdict) return verdict;
    this.fields = verdict.fields;
    return this.#lastCheck();
  }

  #lastCheck(): Refusal | undefined {
    if (this.#hasLeft) return closingRefusal(this.peer);
    return this.codec ? undefined : { status: 500, error: internalError(undefined) };
  }

  #vacate(): void {
    const seat = this.#seat;
    this.#seat = undefined;
    if (seat) this.#premises.remove(seat, this.#rest);
  }
}
