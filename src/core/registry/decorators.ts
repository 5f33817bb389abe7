import type { Context, Scope } from '../messages/context';
import type { MessageDefinition, ParsedOf, ReturnedOf, Target } from '../messages/definition';
import { show } from '../messages/id';
import type { MessageResponse } from '../messages/response';
import type { Schema } from '../messages/schema';
import type { Awaitable } from '../messages/thenable';
import {
  decorator,
  siteOf,
  type AnyClass,
  type AnyHandler,
  type ClassOrMethodDecorator,
  type HandlerDecorator,
} from './both-modes';
import { optionMistakes } from './checks';
import type { KeyedRecord, Mistake } from './declaration';
import type { Hooks, HooksSource } from './hooks';
import { keyedOptionMistakes } from './keyed';

const SCOPES: readonly unknown[] = ['singleton', 'request', 'session'] satisfies Scope[];

type Handler<T, Result> = T extends MessageDefinition
  ? (payload: ParsedOf<T>, context: Context<ParsedOf<T>>) => Result
  : AnyHandler;

/**
 * Makes a class a controller.
 *
 * Examples:
 * - `@MessageType export class Accounts {}`
 * - `@MessageType({ scope: 'request' }) export class Uploads {}`
 * - `@MessageType({ scope: 'keyed', name: 'table', key: (move: Move) => move.table }) export class Table {}`
 */
export function MessageType(type: AnyClass, context?: { kind: 'class' }): void;
export function MessageType<Payload>(
  options?: { scope?: Scope } | ({ scope: 'keyed' } & KeyedRecord<Payload>),
): (type: AnyClass, context?: { kind: 'class' }) => void;
export function MessageType(first?: unknown, second?: unknown, third?: unknown): unknown {
  const isBare = typeof first === 'function' || (second ?? third) !== undefined;
  const options = isBare ? {} : (first ?? {});
  const { scope = 'singleton' } = options as { scope?: Scope | 'keyed' };
  const decorate = (target: unknown, context?: unknown): void => {
    const { declaration, member } = siteOf(target, context);
    const { mistakes } = declaration.own;
    if (member !== undefined) {
      mistakes.push({
        message: `@MessageType is on the member ${String(member)}.`,
        remedy: 'Put it on the class, and @MessageId on the method.',
      });
      return;
    }
    if (scope === 'keyed') {
      const { name, key } = options as KeyedRecord;
      Object.assign(declaration, { scope: 'request', keyed: { name, key } });
      return void mistakes.push(...keyedOptionMistakes(options as KeyedRecord));
    }
    declaration.scope = scope;
    if (typeof options === 'object')
      mistakes.push(...optionMistakes('@MessageType', options, ['scope']));
    if (typeof options !== 'object' || !SCOPES.includes(scope)) {
      mistakes.push({
        message: `@MessageType got ${show(typeof options === 'object' ? scope : options)}.`,
        remedy: "Give it nothing, or { scope } with 'singleton', 'request', 'session' or 'keyed'.",
      });
    }
  };
  return isBare ? decorate(first, second) : decorate;
}

function routeDecorator(
  name: string,
  route: { target: unknown; listener: boolean; order: number },
  mistakes: Mistake[] = [],
): HandlerDecorator<unknown> {
  return decorator(name, (annotations, isOnClass) => {
    annotations.mistakes.push(...mistakes);
    if (!isOnClass) return void annotations.routes.unshift(route);
    annotations.mistakes.push({
      message: `@${name} is on a class.`,
      remedy: 'Put it on a method, and @MessageType on the class.',
    });
  });
}

/**
 * Makes a method the handler of an id. A definition adds its validation and its types.
 *
 * Example: `@MessageId(Login) login(payload: Credentials, context: Context): LoginResult {}`
 */
export function MessageId<T extends Target>(
  id: T,
): HandlerDecorator<Handler<T, Awaitable<ReturnedOf<T> | MessageResponse<ReturnedOf<T>>>>>;
export function MessageId(target: unknown, context?: unknown): unknown {
  const isBare = context !== undefined;
  const route = { target: isBare ? undefined : target, listener: false, order: 0 };
  const decorate = routeDecorator('MessageId', route);
  // Without its brackets it is called as the decorator itself: that is a route with no id.
  return isBare ? decorate(target, context as never) : decorate;
}

/**
 * Runs a method for each `publish` of an id. Listeners run one after another, lowest `order` first.
 *
 * Example: `@MessageListener(Posted, { order: 1 }) countTags(post: Post): void {}`
 */
export function MessageListener<T extends Target>(
  id: T,
  options?: { order?: number },
): HandlerDecorator<Handler<T, unknown>> {
  const route = { target: id, listener: true, order: options?.order ?? 0 };
  return routeDecorator(
    'MessageListener',
    route,
    optionMistakes('@MessageListener', options, ['order']),
  );
}

/**
 * Keeps a handler or a listener from every client of a socket: to them it does not exist.
 *
 * Example: `@Internal @MessageId(Ban) ban(user: string): void {}`
 */
export const Internal = ((target?: unknown, site?: unknown): unknown => {
  const decorate = decorator('Internal', (annotations) => void (annotations.isInternal = true));
  return target === undefined ? decorate : decorate(target, site);
}) as ClassOrMethodDecorator & (() => ClassOrMethodDecorator);

/**
 * Checks the payload with Standard Schemas, then with plain rules, which return what is wrong.
 *
 * Example: `@Validate(rangeSchema, (range: Range) => (range.from > range.to ? 'Ends first' : undefined))`
 */
export function Validate(
  ...validators: (Schema | ((payload: never) => Awaitable<string | undefined>))[]
): ClassOrMethodDecorator {
  return decorator('Validate', (annotations) => annotations.validators.unshift(...validators));
}

function hookDecorator(name: string, hooks: unknown[]): ClassOrMethodDecorator {
  return decorator(name, (annotations) => annotations.hooks.unshift(...hooks));
}

/**
 * Adds hooks to a class or a method.
 *
 * Example: `@Use(RequireSignIn, { after: audit, order: 10 })`
 */
export function Use(...hooks: HooksSource[]): ClassOrMethodDecorator {
  return hookDecorator('Use', hooks);
}

// These three take their functions as `Hooks` does. A context with no annotation is a `MessageContext`, which a
// user's own type may extend, and one may be annotated as `Context`.

/** Short for `@Use({ around })`. */
export function Around(around: NonNullable<Hooks['around']>): ClassOrMethodDecorator {
  return hookDecorator('Around', [{ around }]);
}

/** Short for `@Use({ before })`. */
export function Before<Payload>(
  before: NonNullable<Hooks<Payload>['before']>,
): ClassOrMethodDecorator {
  return hookDecorator('Before', [{ before }]);
}

/** Short for `@Use({ after })`. */
export function After(after: NonNullable<Hooks['after']>): ClassOrMethodDecorator {
  return hookDecorator('After', [{ after }]);
}
