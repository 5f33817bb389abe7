import { isId, show } from '../../core/messages/id';
import { expectedError } from '../../core/messages/message-error';
import { failure, type MessageResponse } from '../../core/messages/response';
import { checkOptions } from '../../core/options';
import { JSON_LINES } from '../framing/framing';
import { fieldReader, isRecord, lostInJson, toJson, UnwritableValue } from '../json';
import { plainResponse, responseFromJson } from '../plain-response';
import { CAN_MOVE, type Decoded, type Protocol } from '../protocol';
import { withMark } from './json-marks';
import { checkExactIntegers, noted, parseJson } from './json-text';

/** Each is a dotted path into the object, as in `d.type`. */
interface EnvelopeFields {
  id: string;
  /** `.` is the whole object. */
  payload: string;
  /** The field that ties an answer to its message. Without it, nothing is answered. */
  replyTo?: string | undefined;
  /** Reads an integer past 2^53, which a number would round, as the text of its digits. */
  exactIntegers?: boolean | undefined;
}

export const NO_ANSWERS = 'This envelope has no replyTo, so no call is answered: use notify';

type Fields = Record<string, unknown>;

/** Copies the objects on its way, since one of them may be the user's payload. */
function withValueAt(record: Fields, [key = '', ...rest]: string[], value: unknown): Fields {
  const inner = isRecord(record[key]) ? record[key] : {};
  return { ...record, [key]: rest.length > 0 ? withValueAt(inner, rest, value) : value };
}

/**
 * One JSON object a frame, with its id and its payload wherever the other side puts them.
 *
 * @example
 * const protocol = envelope({ id: 'op', payload: 'd', replyTo: 'seq' });
 */
export function envelope(fields: EnvelopeFields): Protocol {
  checkOptions('envelope', fields, ['id', 'payload', 'replyTo', 'exactIntegers']);
  const { id: idPath, payload: payloadPath, replyTo: replyPath, exactIntegers } = { ...fields };
  checkExactIntegers(exactIntegers);
  const paths = { id: idPath, payload: payloadPath, replyTo: replyPath ?? 'none' };
  for (const [name, path] of Object.entries(paths)) {
    if (typeof path === 'string' && path !== '' && (path !== '.' || name === 'payload')) continue;
    throw new TypeError(`The envelope's ${name} is ${show(path)}: give a field, such as 'd.type'.`);
  }
  const isTaken = ['ok', 'value', 'error'].includes(replyPath?.split('.')[0] ?? '');
  if (isTaken || idPath === payloadPath || idPath === replyPath || payloadPath === replyPath) {
    throw new TypeError(
      "The envelope's fields must differ, and replyTo may not be ok, value or error.",
    );
  }
  const put = (record: Fields, path: string | undefined, value: unknown): Fields =>
    path === undefined || value === undefined
      ? record
      : withValueAt(record, path.split('.'), value);
  const reply = (response: MessageResponse, replyTo?: unknown): string =>
    toJson({ ...put({}, replyPath, replyTo), ...plainResponse(response) });

  const [idOf, payloadOf] = [fieldReader(idPath), fieldReader(payloadPath)];
  const replyToOf = replyPath === undefined ? undefined : fieldReader(replyPath);
  const read = (record: Fields): Decoded => {
    const id = idOf(record);
    const replyTo = replyToOf?.(record) ?? undefined;
    if (
      typeof replyTo === 'object' ||
      (typeof replyTo === 'number' && Math.abs(replyTo) >= 2 ** 53)
    ) {
      const problem = `The field "${replyPath}" must be text or a number below 2^53`;
      return { error: expectedError('INVALID_PAYLOAD', problem) };
    }
    if (isId(id)) return { id, payload: payloadOf(record), replyTo };
    if (typeof record.ok === 'boolean') {
      const response = responseFromJson(record);
      if (replyTo !== undefined) return { callId: replyTo as number, response };
      if (!response.ok) return { goodbye: response.error };
    }
    const problem = `The message has no valid id in its field "${idPath}"`;
    return { error: expectedError('INVALID_PAYLOAD', problem), replyTo };
  };
  return {
    framing: JSON_LINES,
    needsRawBody: exactIntegers,
    contentType: 'application/json',
    decode(frame, peer) {
      const parsed = parseJson(frame, peer, exactIntegers);
      if (!parsed || parsed.error) return parsed;
      if (isRecord(parsed.value)) return noted(read(parsed.value), parsed);
      return { error: expectedError('INVALID_PAYLOAD', 'The message is not a JSON object') };
    },
    reply,
    send({ id, payload, meta, callId, [CAN_MOVE]: mark }) {
      if (meta)
        throw new UnwritableValue('An envelope has no place for meta: put it in the payload');
      if (callId !== undefined && replyPath === undefined) {
        throw expectedError('UNAVAILABLE', NO_ANSWERS);
      }
      if (payloadPath === '.' && !isRecord(payload ?? {})) {
        throw new UnwritableValue(`The payload is the whole envelope, so it must be an object`);
      }
      const head = put({}, idPath, id);
      const whole =
        payloadPath === '.' ? { ...head, ...(payload as Fields) } : put(head, payloadPath, payload);
      // Put in again, so that no field of the payload can pass for them.
      const json = toJson(put(put(whole, idPath, id), replyPath, callId));
      return withMark(json, mark);
    },
    goodbye: (error) => reply(failure(error)),
    filler: ' ',
    mangled: lostInJson,
    takesTrace: () => false,
  };
}
