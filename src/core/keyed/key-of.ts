import type { Invocation } from '../dispatch/invocation/invocation';
import type { Context } from '../messages/context';
import { show } from '../messages/id';
import { isMessageError } from '../messages/message-error';
import { invalidPayload } from '../messages/refusals';
import type { Keyed } from '../registry/keyed';
import { warning } from '../report';

const OF_A_JOB =
  "Put it in the job's payload, and in its definition's input if it has one: a job has no session, and the option key of enqueue names only the job.";

interface Field {
  readonly path: string[];
  readonly value: unknown;
}

function isAbsent(value: unknown): boolean {
  return value === undefined || value === null;
}

/** An async key function is a mistake, but its failure must not end the process. */
function disarm(key: unknown): void {
  if (key instanceof Promise) key.catch(() => undefined);
}

/** The part of the payload that the key function gives, or looks at last. It is run again to find that out. */
function lastFieldRead({ key }: Keyed, context: Context): Field | undefined {
  let last: Field | undefined;
  const watched = (holder: unknown, above: string[]): object =>
    new Proxy(
      {},
      {
        get(_, name): unknown {
          const value = (holder as Record<string | symbol, unknown> | undefined)?.[name];
          last = { path: [...above, String(name)], value };
          return typeof value === 'object' && value !== null ? watched(value, last.path) : value;
        },
      },
    );
  try {
    const payload = watched(context.payload, []);
    const given: unknown = key(payload, context);
    if (given === payload) return { path: [], value: context.payload };
    disarm(given);
  } catch {
    // It has failed before, and only the field is of interest.
  }
  return last;
}

/** If a field of the payload is to blame, that is the sender's mistake and not the controller's. */
function blamePayload(keyed: Keyed, message: Invocation, given?: unknown): void {
  const { context } = message;
  const field = lastFieldRead(keyed, context);
  if (!field || !(isAbsent(field.value) || Object.is(field.value, given))) return;
  const problem = `This is the key of ${show(keyed.name)}: give text or a safe integer`;
  const place = field.path.length > 0 ? ` at ${field.path.join('.')}` : '';
  // Nobody sees a job's answer.
  if (message.delivery?.job)
    message.report(warning(`The job ${show(context.id)} has no key${place}. ${OF_A_JOB}`));
  invalidPayload([{ path: field.path, message: problem }]).unwrap();
}

/** `1` and `'1'` are one key. Throws if the message has none. */
export function keyOf(keyed: Keyed, message: Invocation): string {
  const [{ name, key }, { context }] = [keyed, message];
  let value: unknown;
  try {
    value = key(context.payload, context);
  } catch (error) {
    if (!isMessageError(error)) blamePayload(keyed, message);
    throw error;
  }
  if (typeof value === 'string' || Number.isSafeInteger(value)) return String(value);
  disarm(value);
  blamePayload(keyed, message, value);
  const remedy = message.delivery?.job
    ? OF_A_JOB
    : 'If the sender may have none, refuse it in a before hook.';
  throw new TypeError(
    `The key of ${show(name)} is ${value instanceof Promise ? 'a promise' : show(value)}: have ${String(key).slice(0, 200)} give text or a safe integer. ${remedy}`,
  );
}
