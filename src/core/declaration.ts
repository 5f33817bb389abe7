import type {} from 'reflect-metadata';
import type { Scope } from './message-context';

// Each load of reflect-metadata replaces the one before and is kept for ever, so a plugin's own
// copy must not load it again.
// eslint-disable-next-line @typescript-eslint/no-require-imports
if (typeof Reflect.getOwnMetadata !== 'function') require('reflect-metadata');

/** A rule that a decorator broke. It is kept, not thrown, so that start-up can list them all. */
export interface Mistake {
  message: string;
  remedy: string;
  /** It is reported, and start-up goes on. */
  isWarning?: boolean;
}

/** What the decorators of one class or one method said, top to bottom as written. */
export interface Annotations {
  routes: { target: unknown; listener: boolean; order: number }[];
  validators: unknown[];
  hooks: unknown[];
  policies: unknown[];
  mistakes: Mistake[];
  isInternal?: boolean | undefined;
}

/**
 * All that one class declares itself. Other copies of this package read and write this shape,
 * so it may gain optional fields and nothing else.
 */
export interface Declaration {
  name: string | undefined;
  /** Set by `@MessageType` alone. */
  scope: Scope | undefined;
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

export function ownDeclaration(type: object): Declaration | undefined {
  const metadata = Object.getOwnPropertyDescriptor(type, METADATA)?.value as object | undefined;
  return (metadata && storedOn(metadata)) ?? storedOn(type);
}

/** The declarations of a class and its ancestors, the oldest first. */
export function lineageOf(type: object): Declaration[] {
  const lineage: Declaration[] = [];
  for (
    let current: unknown = type;
    typeof current === 'function' && current !== Function.prototype;
    current = Object.getPrototypeOf(current)
  ) {
    const declaration = ownDeclaration(current);
    if (declaration) lineage.unshift(declaration);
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
