import { internalError } from '../core/messages/message-error';
import { failure, success, type MessageResponse } from '../core/messages/response';
import { isRecord, toJson } from './json';

// A response as plain JSON: {"ok":true,"value":...} or {"ok":false,"error":{code,message,data}}.

export function plainResponse(response: MessageResponse): object {
  if (response.ok) return { ok: true, value: response.value ?? null };
  const { code, message, data } = response.error;
  return { ok: false, error: { code, message, data } };
}

export function responseToJson(response: MessageResponse): string {
  if (response.ok) return `{"ok":true,"value":${toJson(response.value)}}`;
  const { code, message, data } = response.error;
  return `{"ok":false,"error":${toJson({ code, message, data })}}`;
}

/** Writes a response with `write`, or writes `INTERNAL` in its place if JSON cannot hold it. */
export function writeOrFail(
  response: MessageResponse,
  write: (response: MessageResponse) => string,
  report: (error: unknown) => void,
): string {
  try {
    return write(response);
  } catch (error) {
    report(error);
    return write(failure(internalError(error)));
  }
}

export function responseFromJson(plain: unknown): MessageResponse {
  if (isRecord(plain) && plain.ok === true) return success(plain.value);
  const error = isRecord(plain) ? plain.error : undefined;
  if (!isRecord(error) || typeof error.code !== 'string') return unreadableReply();
  return failure(
    error.code,
    typeof error.message === 'string' ? error.message : error.code,
    error.data,
  );
}

export function unreadableReply(): MessageResponse<never> {
  return failure('INTERNAL', 'The reply could not be read: is the other side a Pigeonhole server?');
}
