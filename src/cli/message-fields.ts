import { isMeta, isRecord } from '../wire/rpc/json';
import { badRecord, type InputRecord, type RecordProblem } from './records/record';

export interface FieldFlags {
  idField: string;
  payloadField: string;
}

type Picked =
  | { id: unknown; payload: unknown; meta: Record<string, string> | undefined; problem?: undefined }
  | { problem: RecordProblem };

/** A key that is spelt as the whole path wins, as in the flat logs that use "event.name". */
function valueAt(record: Record<string, unknown>, path: string): unknown {
  if (path === '.') return record;
  let value: unknown = record;
  for (const key of Object.hasOwn(record, path) ? [path] : path.split('.')) {
    if (typeof value !== 'object' || value === null || !Object.hasOwn(value, key)) return undefined;
    value = (value as Record<string, unknown>)[key];
  }
  return value;
}

/** Takes a message out of a record. */
export function pickMessage(record: InputRecord, { idField, payloadField }: FieldFlags): Picked {
  if (record.problem) return record;
  const { value } = record;
  if (!isRecord(value))
    return { problem: badRecord('it is not a JSON object such as {"id": 100}') };
  const id = valueAt(value, idField);
  if (id === undefined) {
    return {
      problem: badRecord(`it has no field "${idField}": name the id's field with --id-field`),
    };
  }
  // In another system's log, a field called meta means something else.
  const meta =
    idField === 'id' && payloadField === 'payload' ? (value.meta ?? undefined) : undefined;
  if (meta === undefined || isMeta(meta))
    return { id, payload: valueAt(value, payloadField), meta };
  return { problem: badRecord('its meta is not an object of strings') };
}
