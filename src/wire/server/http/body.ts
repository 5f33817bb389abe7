import { promisify } from 'node:util';
import { brotliDecompress, unzip } from 'node:zlib';
import { show } from '../../../core/messages/id';
import { expectedError } from '../../../core/messages/message-error';
import type { Codec } from '../../calls/codec';
import { GrowingBuffer } from '../../framing/splitter';
import { tooLarge } from '../../limits';
import type { Peer } from '../../protocol';
import { charsetOf } from '../../protocols/json-text';
import type { Refusal } from '../admission/refusal';
import type { BodySink, HttpPort } from './port';

const DECOMPRESSORS = new Map([
  ['gzip', promisify(unzip)],
  ['x-gzip', promisify(unzip)],
  ['deflate', promisify(unzip)],
  ['br', promisify(brotliDecompress)],
]);

function unsupported(problem: string): Refusal {
  return { status: 415, error: expectedError('INVALID_PAYLOAD', problem) };
}

function encodingOf({ headers }: Peer): string | undefined {
  const encoding = (headers['content-encoding'] as string | undefined)?.trim().toLowerCase();
  // Some clients put their charset here.
  return encoding && !/^(?:identity|utf-?8)$/.test(encoding) ? encoding : undefined;
}

/** Refuses a body that is labelled as something that we cannot read. */
function checkLabels(peer: Peer): Refusal | undefined {
  const [encoding, charset] = [encodingOf(peer), charsetOf(peer.headers['content-type'])];
  if (encoding && !DECOMPRESSORS.has(encoding)) {
    return unsupported(`The encoding ${show(encoding)} is not read: use gzip, deflate, br or none`);
  }
  try {
    if (charset) new TextDecoder(charset);
    return undefined;
  } catch {
    return unsupported(`The charset ${show(charset)} is not read: use UTF-8`);
  }
}

/** The limit holds for what a body unpacks to as well. */
async function decompress(
  body: Buffer,
  encoding: string,
  limit: number,
): Promise<Buffer | Refusal> {
  try {
    return (await DECOMPRESSORS.get(encoding)?.(body, { maxOutputLength: limit })) as Buffer;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE') {
      return { status: 413, error: tooLarge('message', limit) };
    }
    return {
      status: 400,
      error: expectedError('INVALID_PAYLOAD', `The body is not valid ${encoding}`),
    };
  }
}

const EMPTY = Buffer.alloc(0);

export interface BodyOwner {
  onBurden(): void;
  /** Is told once. */
  onBody(body: Buffer | Refusal): void;
}

/** Gathers one request's body within the limit, and unpacks it. */
export class BodyReader implements BodySink {
  isReading = true;
  /** Resolves once a packed body has been handed on. */
  unpacking: Promise<void> | undefined = undefined;
  readonly #codec: Codec;
  readonly #owner: BodyOwner;
  #body: Buffer = EMPTY;
  #more: GrowingBuffer | undefined;

  constructor(codec: Codec, owner: BodyOwner) {
    this.#codec = codec;
    this.#owner = owner;
  }

  get heldBytes(): number {
    return this.#more?.capacity ?? this.#body.length;
  }

  get #limit(): number {
    return this.#codec.endpoint.limits.maxMessageBytes;
  }

  read(port: HttpPort): void {
    const { peer } = this.#codec;
    const mislabelled = checkLabels(peer);
    if (mislabelled) this.onRefused(mislabelled);
    else if (Number(peer.headers['content-length']) > this.#limit) this.#refuseSize();
    else port.readBody(this, this.#codec);
  }

  onChunk(chunk: Buffer): void {
    if (!this.isReading) return;
    if (this.#body.length + chunk.length > this.#limit) return this.#refuseSize();
    // Most bodies come in one piece, which needs no copy.
    if (this.#body === EMPTY) this.#body = chunk;
    else {
      if (!this.#more) (this.#more = new GrowingBuffer()).append(this.#body);
      this.#body = this.#more.append(chunk);
    }
    this.#owner.onBurden();
  }

  onEnd(): void {
    const [body, encoding] = [this.#body, encodingOf(this.#codec.peer)];
    if (!encoding) this.#finish(body);
    else if (this.#stopReading()) this.unpacking = this.#unpack(body, encoding);
  }

  onWhole(body: Buffer): void {
    if (body.length > this.#limit) this.#refuseSize();
    else this.#finish(body);
  }

  onRefused(refused: Refusal): void {
    this.#finish(refused);
  }

  async #unpack(body: Buffer, encoding: string): Promise<void> {
    const result = await decompress(body, encoding, this.#limit);
    if (!Buffer.isBuffer(result)) this.#codec.refused(result.error, 'size');
    this.#owner.onBody(result);
  }

  #refuseSize(): void {
    this.#finish({
      status: 413,
      error: this.#codec.refused(tooLarge('message', this.#limit), 'size'),
    });
  }

  #finish(result: Buffer | Refusal): void {
    if (this.#stopReading()) this.#owner.onBody(result);
  }

  /** Returns false if it had stopped already. */
  #stopReading(): boolean {
    const { isReading } = this;
    this.isReading = false;
    this.#body = EMPTY;
    this.#more = undefined;
    return isReading;
  }
}
