import { brand, type Branded } from './brand';

/** The built-in error codes, each with its remedy. A test holds the docs to this list. */
export const CODES = {
  UNKNOWN_MESSAGE: 'Check the id against `routes()`, or give a `fallback`.',
  INVALID_PAYLOAD: 'Correct what `data.issues` lists.',
  TIMEOUT: 'Allow more time. The handler may still have done its work.',
  CANCELLED: 'Send it again if the answer is still wanted.',
  OVERLOADED: 'Wait, then send it again.',
  UNAVAILABLE: 'Send it again once what the message names is back or mended.',
  TOO_LARGE: 'Send less, or raise the limit.',
  INTERNAL: 'Read what `onError` received, and mend the code that threw it.',
} as const;

export type BuiltInCode = keyof typeof CODES;

/** Any string will do; the built-in ones are offered by the editor. */
export type ErrorCode = BuiltInCode | (string & Record<never, never>);

const MESSAGE_ERROR = Symbol.for('pigeonhole.error');

/**
 * A refusal that reaches the caller as it is, across a wire too.
 *
 * @example
 * throw new MessageError('OUT_OF_STOCK', 'Only 2 left', { left: 2 });
 */
export class MessageError extends Error {
  readonly code: ErrorCode;
  readonly data: unknown;

  constructor(
    code: ErrorCode,
    message: string = code,
    data?: unknown,
    options?: { cause?: unknown },
  ) {
    super(message, options);
    this.code = code;
    this.data = data;
  }

  /** What may leave the process: never the stack or the cause. */
  toJSON(): { code: ErrorCode; message: string; data: unknown } {
    return { code: this.code, message: this.message, data: this.data };
  }

  static {
    brand(this, MESSAGE_ERROR);
    this.prototype.name = 'MessageError';
    Object.defineProperty(this, Symbol.hasInstance, {
      value(this: { prototype: object }, value: object): boolean {
        return this === MessageError
          ? isMessageError(value)
          : Object.prototype.isPrototypeOf.call(this.prototype, value);
      },
    });
  }
}

export function isMessageError(value: unknown): value is MessageError {
  return (value as Branded)?.[MESSAGE_ERROR] === true;
}

type Fields = { code: ErrorCode; message: string; data: unknown };

function StacklessError(this: Fields, code: ErrorCode, message: string, data: unknown): void {
  this.code = code;
  this.message = message;
  this.data = data;
}
StacklessError.prototype = MessageError.prototype;

/** A `MessageError` without a stack trace, which costs many times more than a whole message. */
export function expectedError(code: ErrorCode, message: string, data?: unknown): MessageError {
  return new (StacklessError as unknown as typeof MessageError)(code, message, data);
}

/** Says nothing about `cause` in its message, because the message crosses wires. */
export function internalError(cause: unknown): MessageError {
  const error = expectedError('INTERNAL', 'Internal error');
  return Object.defineProperty(error, 'cause', {
    value: cause,
    writable: true,
    configurable: true,
  });
}
