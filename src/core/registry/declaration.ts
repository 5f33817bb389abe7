import type {} from 'reflect-metadata';
import type { Context, Scope } from '../messages/context';
import { loadReflectMetadata } from './load-reflect';

loadReflectMetadata();

/** A rule that a decorator broke. It is kept, not thrown, so that start-up can list them all. */
export interface Mistake {
  message: string;
  remedy: string;
  /** It is reported, and start-up goes on. */
  isWarning?: boolean;
}

/**
 * What a policy's decorator was given. It holds no behaviour: that comes from the copy of this
 * package that runs the route.
 */
export interface PolicyRecord {
  readonly kind: string;
  /** As it was written, such as `Timeout(2000)`. */
  readonly name: string;
}

export interface JobRecord {
  /** Failures of one job before it is dead. The default is its worker's. */
  readonly maxAttempts?: number | undefined;
  /** Jobs of this id that run at once, across all workers. */
  readonly concurrency?: number | undefined;
  /** Jobs of this id that start in any stretch of `per` milliseconds, across all workers. */
  readonly rate?: { readonly limit: number; readonly per: number } | undefined;
}

export interface ScheduleRecord {
  readonly cron: string;
  readonly zone: string;
}

export interface KeyedRecord<Payload = unknown> {
  /** Names the state in the store, so that the class may be renamed. */
  readonly name: string;
  /** Says whose state a message is for. It runs after the before hooks. Without a key the message fails. */
  key(this: void, payload: Payload, context: Context<Payload>): string | number | undefined;
}

/** What the decorators of one class or one method said, top to bottom as written. */
export interface Annotations {
  routes: { target: unknown; listener: boolean; order: number }[];
  validators: unknown[];
  hooks: unknown[];
  policies: PolicyRecord[];
  mistakes: Mistake[];
  isInternal?: boolean | undefined;
  job?: JobRecord | undefined;
  schedule?: ScheduleRecord | undefined;
}

/**
 * All that one class declares itself. Other copies of this package read and write this shape,
 * so it may gain optional fields and nothing else.
 */
export interface Declaration {
  name: string | undefined;
  /** Set by `@MessageType` alone. */
  scope: Scope | undefined;
  /** Set for the keyed scope, whose instances live as those of `'request'` do. */
  keyed?: KeyedRecord | undefined;
  /** The names of its `@Stored` fields. */
  stored?: string[] | undefined;
  own: Annotations;
  members: Map<string | symbol, Annotations>;
}

const DECLARATION = Symbol.for('pigeonhole.declaration');
const FILE = Symbol.for('pigeonhole.file');
const OBSERVERS = Symbol.for('pigeonhole.observers');

// TypeScript gives standard decorators their metadata object only where this symbol exists.
const METADATA = ((Symbol as { metadata?: symbol }).metadata ??= Symbol.for('Symbol.metadata'));

type Observer = (declaration: Declaration) => void;
const shared = globalThis as { [OBSERVERS]?: Set<Observer> };

export function noAnnotations(): Annotations {
  return { routes: [], validators: [], hooks: [], policies: [], mistakes: [] };
}

function storedOn(holder: object): Declaration | undefined {
  return Reflect.getOwnMetadata(DECLARATION, holder) as Declaration | undefined;
}

/** `holder` is the class for a legacy decorator, and the class's metadata for a standard one. */
export function declarationOn(holder: object): Declaration {
  const stored = storedOn(holder);
  if (stored) return stored;
  const name = typeof holder === 'function' ? holder.name : undefined;
  const made: Declaration = { name, scope: undefined, own: noAnnotations(), members: new Map() };
  Reflect.defineMetadata(DECLARATION, made, holder);
  if (shared[OBSERVERS]) for (const observer of shared[OBSERVERS]) observer(made);
  return made;
}

function writtenOn(type: object): Declaration | undefined {
  const metadata = Object.getOwnPropertyDescriptor(type, METADATA)?.value as object | undefined;
  return (metadata && storedOn(metadata)) ?? storedOn(type);
}

/** The class itself, or the one whose prototype a proxy or a wrapping function has taken over. */
function unwrapped(type: object): object {
  const { prototype } = type as { prototype?: { constructor?: { prototype?: unknown } } };
  return prototype?.constructor?.prototype === prototype ? (prototype?.constructor ?? type) : type;
}

/**
 * The class that a decorator above `@MessageType` replaced with this one. A replacing subclass has
 * no name, or the original's, and reaches the original through a parameter: a plain one names it.
 * A scan knows more, since whatever is exported under the original's name has replaced it.
 */
export function replacedBy(type: object, exportedAs?: string): object | undefined {
  if (writtenOn(type)?.scope) return undefined;
  if (unwrapped(type) !== type) return unwrapped(type);
  const parent = Object.getPrototypeOf(type) as unknown;
  if (typeof parent !== 'function') return undefined;
  const names = lineageOf(parent).flatMap(({ name, scope }) => (scope ? [name] : []));
  if (names.length === 0) return undefined;
  const { name } = type as { name: string };
  if (exportedAs !== name && exportedAs !== undefined && names.includes(exportedAs)) return parent;
  const heading = Function.prototype.toString.call(type).split('{', 1)[0] as string;
  const isNamed = heading
    .split(/[^\p{ID_Continue}$]+/u)
    .some((word) => word && names.includes(word));
  return !isNamed && (name === '' || names.includes(name)) ? parent : undefined;
}

/** Makes a replacement the controller that its original was. It inherits all but the scope. */
export function recordReplacement(type: object, original: object): void {
  const marked = lineageOf(original).findLast(({ scope }) => scope);
  if (!marked) return;
  Object.assign(writtenOn(type) ?? declarationOn(type), {
    scope: marked.scope,
    keyed: marked.keyed,
  });
  // Routes and problems go by the class's name.
  if ((type as { name: string }).name === '')
    Reflect.defineProperty(type, 'name', { value: marked.name });
}

export function ownDeclaration(type: object): Declaration | undefined {
  const written = writtenOn(type);
  if (written?.scope) return written;
  const original = replacedBy(type);
  if (original && ownDeclaration(original)?.scope) recordReplacement(type, original);
  return writtenOn(type);
}

/** The declarations of a class and its ancestors, the oldest first. */
export function lineageOf(type: object): Declaration[] {
  const lineage: Declaration[] = [];
  let current: unknown = type;
  while (typeof current === 'function' && current !== Function.prototype) {
    const declaration = writtenOn(current);
    if (declaration && !lineage.includes(declaration)) lineage.unshift(declaration);
    const inner = unwrapped(current);
    current = inner === current ? Object.getPrototypeOf(current) : inner;
  }
  return lineage;
}

/** Lets a scan learn of the classes that a file decorates but does not export. */
export function observeDeclarations(observer: Observer): () => void {
  const observers = (shared[OBSERVERS] ??= new Set()).add(observer);
  return () => observers.delete(observer);
}

export function recordFile(type: object, file: string): void {
  Reflect.defineMetadata(FILE, file, type);
}

export function fileOf(type: object): string | undefined {
  return Reflect.getOwnMetadata(FILE, type) as string | undefined;
}
