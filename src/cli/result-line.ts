import { show } from '../core/messages/id';
import { internalError } from '../core/messages/message-error';
import { failure, type MessageResponse } from '../core/messages/response';
import { printable } from '../core/report';
import { toJson } from '../wire/json';
import { responseToJson } from '../wire/plain-response';
import { paint, say } from './terminal';

const NARROWEST_ID_COLUMN = 16;

function asJson(id: unknown, response: MessageResponse): string {
  const head = `{"id":${toJson(id)},`;
  // Cutting a text copies it, which shows in a run of a million successes.
  if (response.ok) return `${head}"ok":true,"value":${toJson(response.value)}}`;
  return head + responseToJson(response).slice(1);
}

function asText(id: unknown, response: MessageResponse): string {
  const name = printable(typeof id === 'string' ? id : toJson(id)).padEnd(NARROWEST_ID_COLUMN);
  if (response.ok) {
    const value = response.value === undefined ? '' : printable(toJson(response.value));
    return `${paint('green', '✓')} ${paint('cyan', name)} ${value}`.trimEnd();
  }
  const { code, message } = response.error;
  return `${paint('red', '✗')} ${paint('cyan', name)} ${paint('red', printable(String(code)))} ${printable(String(message))}`;
}

const format = process.stdout.isTTY ? asText : asJson;

/** A line for a person on a terminal, and one of JSON anywhere else. JSON may make a failure of it. */
export function resultLine(
  id: unknown,
  response: MessageResponse,
): { text: string; shown: MessageResponse } {
  try {
    return { text: `${format(id, response)}\n`, shown: response };
  } catch (error) {
    say(`The answer to ${show(id)} is lost. ${(error as Error).message}`);
    const shown = failure(internalError(error));
    return { text: `${format(id, shown)}\n`, shown };
  }
}
