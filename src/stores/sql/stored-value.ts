import { types } from 'node:util';
import { show } from '../../core/messages/id';

// JSON, in which what JSON lacks is { "$tag": kind, "value": ... }.

const TAG = '$tag';
const MOST_DEPTH = 1000;

/** The fault lies with the value. The message names the part. */
export class UnstorableValue extends TypeError {}

function tagged(tag: string, json: string): string {
  return `{"${TAG}":"${tag}","value":${json}}`;
}

/** The name of the class that made it, since another realm's `Object` or `Map` is as good as ours. */
function kindOf(value: object): string {
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === null) return 'Object';
  const name = Object.hasOwn(prototype, 'constructor') ? prototype.constructor.name : '';
  return name === 'Object' && Object.getPrototypeOf(prototype) !== null ? '' : name;
}

class Writer {
  readonly #path: string[];
  readonly #holders: object[] = [];

  constructor(name: string) {
    this.#path = [name];
  }

  write(value: unknown): string {
    switch (typeof value) {
      case 'string':
      case 'boolean':
        return JSON.stringify(value);
      case 'number':
        if (Object.is(value, -0)) return tagged('number', '"-0"');
        return Number.isFinite(value) ? JSON.stringify(value) : tagged('number', `"${value}"`);
      case 'bigint':
        return tagged('bigint', `"${value}"`);
      case 'undefined':
        return tagged('undefined', 'null');
      case 'object':
        return value === null ? 'null' : this.#holder(value);
      default:
        return this.#refuse(`a ${typeof value}`);
    }
  }

  #holder(value: object): string {
    if (this.#holders.includes(value)) this.#refuse('a part of a cycle');
    if (this.#holders.push(value) > MOST_DEPTH) this.#refuse(`nested over ${MOST_DEPTH} deep`);
    const json = this.#object(value, kindOf(value));
    this.#holders.pop();
    return json;
  }

  #object(value: object, kind: string): string {
    if (kind === 'Object') {
      const fields = Object.entries(value).filter(([, each]) => each !== undefined);
      const texts = fields.map(([name, each]) => [JSON.stringify(name), this.#at(name, each)]);
      // One with no prototype is safe for names that a client chooses, and must stay so.
      const tag = Object.getPrototypeOf(value) ? Object.hasOwn(value, TAG) && 'object' : 'bare';
      if (tag) return tagged(tag, `[${texts.map((each) => `[${each.join(',')}]`).join(',')}]`);
      return `{${texts.map((each) => each.join(':')).join(',')}}`;
    }
    if (kind === 'Array' && Array.isArray(value)) return this.#list(value);
    if (kind === 'Date' && types.isDate(value)) return tagged('date', this.write(value.getTime()));
    if (kind === 'Map' && types.isMap(value)) return tagged('map', this.#list(value));
    if (kind === 'Set' && types.isSet(value)) return tagged('set', this.#list(value));
    if ((kind === 'Buffer' || kind === 'Uint8Array') && types.isUint8Array(value))
      return tagged(
        kind === 'Buffer' ? 'buffer' : 'bytes',
        `"${Buffer.from(value).toString('base64')}"`,
      );
    return this.#refuse(kind ? `an instance of ${kind}` : 'an object with a prototype of its own');
  }

  #list(items: Iterable<unknown>): string {
    return `[${Array.from(items, (each, index) => this.#at(String(index), each)).join(',')}]`;
  }

  #at(name: string, value: unknown): string {
    this.#path.push(name);
    const json = this.write(value);
    this.#path.pop();
    return json;
  }

  #refuse(what: string): never {
    const remedy = 'Give plain objects, arrays, text, numbers, bytes, Date, BigInt, Map or Set';
    throw new UnstorableValue(
      `${this.#path.join('.').slice(0, 200)} is ${what}, which cannot be stored. ${remedy}`,
    );
  }
}

/** `name` is what an error calls the value. The text has no NUL and no lone surrogate. */
export function toStored(value: unknown, name: string): string {
  return new Writer(name).write(value);
}

const REVIVERS = new Map<unknown, (value: never) => unknown>([
  ['undefined', (): undefined => undefined],
  ['number', Number],
  ['bigint', BigInt],
  ['date', (time: number): unknown => new Date(time)],
  ['map', (entries: []): unknown => new Map(entries)],
  ['set', (items: []): unknown => new Set(items)],
  ['buffer', (text: string): unknown => Buffer.from(text, 'base64')],
  ['bytes', (text: string): unknown => new Uint8Array(Buffer.from(text, 'base64'))],
  ['object', Object.fromEntries],
  ['bare', (entries: []): unknown => Object.setPrototypeOf(Object.fromEntries(entries), null)],
]);

/** A reviver of `JSON.parse` would leave a hole for each `undefined` in a list. */
function revived(parsed: unknown): unknown {
  if (typeof parsed !== 'object' || parsed === null) return parsed;
  if (Array.isArray(parsed)) return parsed.map(revived);
  const fields = parsed as Record<string, unknown>;
  if (!Object.hasOwn(fields, TAG))
    return Object.fromEntries(Object.entries(fields).map(([name, each]) => [name, revived(each)]));
  const revive = REVIVERS.get(fields[TAG]);
  if (!revive) throw new TypeError(`It has the unknown tag ${show(fields[TAG])}`);
  return revive(revived(fields.value) as never);
}

/** The fields of an object, where one that is `undefined` is written too. An error puts `prefix` before a field's name. */
export function fieldsToStored(fields: Iterable<[string, unknown]>, prefix = ''): string {
  const texts = Array.from(
    fields,
    ([name, value]) => `${JSON.stringify(name)}:${toStored(value, prefix + name)}`,
  );
  return `{${texts.join(',')}}`;
}

/** Throws if the text is unreadable. */
export function fieldsFromStored(text: string): Map<string, unknown> {
  const parsed: unknown = JSON.parse(text);
  if (typeof parsed !== 'object' || parsed === null || Array.isArray(parsed))
    throw new TypeError('It is no JSON object');
  const fields = Object.entries(parsed);
  return new Map(text.includes(TAG) ? fields.map(([name, each]) => [name, revived(each)]) : fields);
}

/** Throws if the text is unreadable. */
export function fromStored(text: string): unknown {
  const parsed: unknown = JSON.parse(text);
  return text.includes(TAG) ? revived(parsed) : parsed;
}
