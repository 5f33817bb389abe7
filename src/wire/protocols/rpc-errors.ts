import { show } from '../../core/messages/id';
import {
  expectedError,
  type BuiltInCode,
  type MessageError,
} from '../../core/messages/message-error';
import { isRecord } from '../json';

export const PARSE_ERROR = -32700;
export const INVALID_REQUEST = -32600;
const OTHER_ERROR = -32000;

const NUMBERS: [BuiltInCode, number][] = [
  ['UNKNOWN_MESSAGE', -32601],
  ['INVALID_PAYLOAD', -32602],
  ['INTERNAL', -32603],
  ['CANCELLED', -32800], // The number that language servers use.
];

const ownNumbers = new WeakMap<MessageError, number>();

/** An error in the frame itself, which has a number of its own whatever its code. */
export function numbered(error: MessageError, number: number): MessageError {
  if (error.code === 'INVALID_PAYLOAD') ownNumbers.set(error, number);
  return error;
}

/** Our errors as JSON-RPC's error objects, and back. */
export class RpcErrors {
  readonly #numbers: Map<string, number>;

  constructor(given: Readonly<Record<string, number>> = {}) {
    this.#numbers = new Map([...NUMBERS, ...Object.entries(given)]);
    for (const [code, number] of this.#numbers) {
      if (Number.isInteger(number)) continue;
      throw new TypeError(`The error number of ${code} is ${show(number)}: give an integer.`);
    }
  }

  write(error: MessageError): object {
    const { code, message, data } = error;
    const number = ownNumbers.get(error) ?? this.#numbers.get(code) ?? OTHER_ERROR;
    return { code: number, message, data: data === undefined ? { code } : { code, data } };
  }

  /** From our server or any other. */
  read({ code: number, message, data }: Record<string, unknown>): MessageError {
    const text = typeof message === 'string' ? message : 'The server gave no reason';
    if (isRecord(data) && typeof data.code === 'string') {
      return expectedError(data.code, text, data.data);
    }
    const known = [...this.#numbers].find(([, each]) => each === number)?.[0];
    const code = known ?? (typeof number === 'number' ? String(number) : 'INTERNAL');
    return expectedError(code, text, data);
  }
}
