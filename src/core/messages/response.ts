import { brand, type Branded } from './brand';
import { show } from './id';
import { expectedError, isMessageError, type ErrorCode, type MessageError } from './message-error';

/** Kinds that would call a method not meant for them. */
type ReservedKind = 'failure' | '__proto__' | keyof typeof Object.prototype;

type KindOf<T> = T extends { kind: infer Kind extends string } ? Kind : never;
type OfKind<T, Kind> = T extends { kind: infer Own } ? (Kind extends Own ? T : never) : never;

type KindMethods<T> = [T] extends [{ kind: string }]
  ? string extends KindOf<T>
    ? never
    : [KindOf<T> & ReservedKind] extends [never]
      ? { [Kind in KindOf<T>]: (value: OfKind<T, Kind>) => unknown }
      : never
  : never;

/** Has `failure`, and either `success` or one method for each `kind` of `T`. */
export type Visitor<T> = { failure: (error: MessageError) => unknown } & (
  { success: (value: T) => unknown } | KindMethods<T>
);

type Returned<Method> = Method extends (value: never) => infer Result ? Result : never;

/** What the methods of visitor `V` return. */
export type Visited<T, V> = Returned<V[keyof V & ('success' | 'failure' | KindOf<T>)]>;

export type Methods = Partial<Record<string, (value: unknown) => unknown>>;

/** The name of the visitor's method for a value. A kind may come from outside, so it is vetted. */
export function methodFor(value: unknown, visitor: Methods): string {
  const kind = (value as { kind?: unknown } | null | undefined)?.kind;
  const isUsable = typeof kind === 'string' && kind !== 'failure' && !(kind in Object.prototype);
  return isUsable && typeof visitor[kind] === 'function' ? kind : 'success';
}

export interface ResponseMethods<out T> {
  /**
   * Calls the visitor's method for this outcome, and returns what it returns.
   *
   * @example
   * response.accept({ success: (total) => `${total} in all`, failure: (error) => error.code });
   */
  accept<V extends Visitor<T>>(visitor: V): Visited<T, V>;
  /** Returns the value, or throws the error. */
  unwrap(): T;
}

export interface SuccessResponse<out T> extends ResponseMethods<T> {
  readonly ok: true;
  readonly value: T;
}

export interface FailureResponse<out T> extends ResponseMethods<T> {
  readonly ok: false;
  readonly error: MessageError;
}

/** The outcome of one message. */
export type MessageResponse<T = unknown> = SuccessResponse<T> | FailureResponse<T>;

const RESPONSE = Symbol.for('pigeonhole.response');

class Success {
  readonly ok = true;
  readonly value: unknown;

  constructor(value: unknown) {
    this.value = value;
  }

  accept(visitor: Methods): unknown {
    const method = methodFor(this.value, visitor);
    if (typeof visitor[method] === 'function') return visitor[method](this.value);
    const kind = show((this.value as { kind?: unknown } | undefined)?.kind);
    const problem = `The visitor has no method for the kind ${kind}: add one, or add success.`;
    return new Failure(expectedError('INTERNAL', problem)).accept(visitor);
  }

  unwrap(): unknown {
    return this.value;
  }
}

class Failure {
  readonly ok = false;
  readonly error: MessageError;

  constructor(error: MessageError) {
    this.error = error;
  }

  accept(visitor: Methods): unknown {
    if (typeof visitor.failure !== 'function') this.unwrap();
    return visitor.failure?.(this.error);
  }

  unwrap(): never {
    const { error } = this;
    // An expected failure has no stack until here, where it turns into an exception.
    if (error.stack === undefined && Object.isExtensible(error)) Error.captureStackTrace?.(error);
    throw error;
  }
}

brand(Success, RESPONSE);
brand(Failure, RESPONSE);

/**
 * A good response, for a hook to answer with.
 *
 * @example
 * before: (context) => (cache.has(context.id) ? success(cache.get(context.id)) : undefined)
 */
export function success(): MessageResponse<undefined>;
export function success<T>(value: T): MessageResponse<T>;
export function success(value?: unknown): unknown {
  return new Success(value);
}

/**
 * A failed response. It captures no stack trace, so it is cheaper than a throw.
 *
 * @example
 * return failure('OUT_OF_STOCK', 'Only 2 left', { left: 2 });
 */
export function failure(code: ErrorCode, message?: string, data?: unknown): MessageResponse<never>;
export function failure(error: MessageError): MessageResponse<never>;
export function failure(what: ErrorCode | MessageError, message?: string, data?: unknown): unknown {
  if (typeof what === 'string') return new Failure(expectedError(what, message ?? what, data));
  if (isMessageError(what)) return new Failure(what);
  throw new TypeError(`failure() got ${show(what)}: give it a code or a MessageError.`);
}

export function isResponse(value: unknown): value is MessageResponse {
  return typeof value === 'object' && (value as Branded)?.[RESPONSE] === true;
}
