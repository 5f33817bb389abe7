import { isMeta } from '../core/messages/dispatcher';
import { fieldReader, isRecord } from '../wire/json';
import { changedNumber } from './records/changed-number';
import { badRecord, type InputRecord, type RecordProblem } from './records/record';

export interface FieldFlags {
  idField: string;
  payloadField: string;
}

interface Message {
  id: unknown;
  payload: unknown;
  meta: Record<string, string> | undefined;
  /** Something that the user should know, although the message runs. */
  notice: string | undefined;
  problem?: undefined;
}

type Picked = Message | { problem: RecordProblem };

function refused(reason: string): Picked {
  return { problem: badRecord(reason) };
}

/** Gives the function that takes a message out of a record. */
export function messagePicker({
  idField,
  payloadField,
}: FieldFlags): (record: InputRecord) => Picked {
  const [idOf, payloadOf] = [fieldReader(idField), fieldReader(payloadField)];
  const usedPart = (value: unknown): unknown => [idOf(value), payloadOf(value)];
  // In another system's log, a field called meta means something else.
  const readsMeta = idField === 'id' && payloadField === 'payload';
  return (record) => {
    if (record.problem) return record;
    const { value, text } = record;
    if (!isRecord(value)) return refused('it is not a JSON object such as {"id": 100}');
    const id = idOf(value);
    if (id === undefined) {
      return refused(`it has no field "${idField}": name the id's field with --id-field`);
    }
    const meta = readsMeta ? (value.meta ?? undefined) : undefined;
    if (meta !== undefined && !isMeta(meta)) return refused('its meta is not an object of strings');
    const changed = changedNumber(text, usedPart);
    if (changed?.isWhole) return refused(changed.message);
    return { id, payload: payloadOf(value), meta, notice: changed?.message };
  };
}
