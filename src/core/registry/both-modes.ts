import type { Context } from '../messages/context';
import { declarationOn, noAnnotations, type Annotations, type Declaration } from './declaration';
import { describeCause } from '../messages/cause';

export type AnyClass = abstract new (...parameters: never[]) => unknown;

/** Decorates a method of type `Method`, as a standard decorator or with `experimentalDecorators`. */
export interface HandlerDecorator<Method> {
  (method: Method, context: { kind: 'method'; static: false; private: false }): void;
  <Actual extends Method>(
    prototype: object,
    name: string | symbol,
    descriptor: TypedPropertyDescriptor<Actual>,
  ): void;
}

export type AnyHandler = (payload: never, context: Context<never>) => unknown;

/** On a class, it applies to each handler and listener of the class. */
export interface ClassOrMethodDecorator extends HandlerDecorator<AnyHandler> {
  (type: AnyClass, context?: { kind: 'class' }): void;
}

/** Where a decorator stands, whichever mode called it. */
interface Site {
  declaration: Declaration;
  member: string | symbol | undefined;
  /** What the member is, when it is no public instance method. */
  unfit?: string;
}

function standardSite(context: DecoratorContext): Site {
  if (!context.metadata) {
    throw new TypeError('This compiler gives decorators no metadata: use TypeScript 5.2 or later.');
  }
  const declaration = declarationOn(context.metadata);
  if (context.kind === 'class') {
    declaration.name = context.name;
    return { declaration, member: undefined };
  }
  const site = { declaration, member: context.name };
  if (context.static) return { ...site, unfit: 'a static member' };
  if (context.private) return { ...site, unfit: 'a private member' };
  return context.kind === 'method' ? site : { ...site, unfit: 'a member that is no method' };
}

function legacySite(target: object, member: string | symbol | undefined): Site {
  if (typeof target === 'function') {
    const unfit = member === undefined ? undefined : 'a static member';
    return { declaration: declarationOn(target), member, unfit };
  }
  // Not the descriptor that was passed: a decorator below this one may have made it a getter.
  const written: unknown = Object.getOwnPropertyDescriptor(target, member ?? '')?.value;
  const unfit = typeof written === 'function' ? undefined : 'a member that is no method';
  return { declaration: declarationOn(target.constructor), member, unfit };
}

export function siteOf(target: unknown, second: unknown): Site {
  return typeof second === 'object' && second !== null
    ? standardSite(second as DecoratorContext)
    : legacySite(target as object, second as string | symbol | undefined);
}

/** Makes a decorator for both modes. They are applied bottom up, so `record` must prepend. */
export function decorator(
  name: string,
  record: (annotations: Annotations, isOnClass: boolean) => void,
): (target: unknown, second?: unknown) => void {
  return (target, second) => {
    const { declaration, member, unfit } = siteOf(target, second);
    if (member === undefined) return void record(declaration.own, true);
    const annotations = declaration.members.get(member) ?? noAnnotations();
    declaration.members.set(member, annotations);
    if (unfit === undefined) return void record(annotations, false);
    annotations.mistakes.push({
      message: `@${name} is on ${unfit}.`,
      remedy: 'Put it on a public instance method.',
    });
  };
}

/** `read` throws at a bad argument. That, and what it warns of, are told at start-up. */
export function readArguments(
  name: string,
  { mistakes }: Annotations,
  read: (warn: (warning: unknown) => void) => void,
): void {
  try {
    read(
      (warning) =>
        void mistakes.push({ message: describeCause(warning), remedy: '', isWarning: true }),
    );
  } catch (error) {
    mistakes.push({ message: `@${name} has a bad argument.`, remedy: describeCause(error) });
  }
}
