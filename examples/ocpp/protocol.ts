import { failure, success } from 'pigeonhole';
import type { Protocol } from 'pigeonhole/server';
import { z } from 'zod';

const [CALL, RESULT, ERROR] = [2, 3, 4] as const;

const frames = z.union([
  z.tuple([z.literal(CALL), z.string(), z.string(), z.unknown()]),
  z.tuple([z.literal(RESULT), z.string(), z.unknown()]),
  z.tuple([z.literal(ERROR), z.string(), z.string(), z.string(), z.unknown()]),
]);

const ERROR_CODES = new Map([
  ['UNKNOWN_MESSAGE', 'NotImplemented'],
  ['INVALID_PAYLOAD', 'FormationViolation'],
  ['INTERNAL', 'InternalError'],
]);

/** OCPP-J 1.6. Each frame is a JSON array, and either end may call the other. */
export const ocpp: Protocol<string> = {
  decode(bytes) {
    const frame = frames.parse(JSON.parse(bytes.toString()));
    if (frame[0] === CALL) return { id: frame[2], payload: frame[3], replyTo: frame[1] };
    if (frame[0] === RESULT) return { callId: frame[1], response: success(frame[2]) };
    return { callId: frame[1], response: failure(frame[2], frame[3], frame[4]) };
  },
  reply: (response, id) =>
    JSON.stringify(
      response.accept({
        success: (value) => [RESULT, id, value ?? {}],
        failure: ({ code, message }) => [
          ERROR,
          id,
          ERROR_CODES.get(code) ?? 'GenericError',
          message,
          {},
        ],
      }),
    ),
  send({ id, payload, callId }) {
    if (callId === undefined) throw new TypeError('OCPP has no pushes: use dispatch.');
    return JSON.stringify([CALL, String(callId), id, payload ?? {}]);
  },
};
