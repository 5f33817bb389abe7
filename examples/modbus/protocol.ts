import { lengthPrefixed, type Protocol } from 'pigeonhole/server';

const EXCEPTIONS = { UNKNOWN_MESSAGE: 1, NO_REGISTER: 2, INVALID_PAYLOAD: 3, NO_UNIT: 10 };
const DEVICE_FAILURE = 4;

// A frame: 2 bytes of transaction, 2 of zero, 2 of length, 1 of unit, 1 of function, then the data.
export const modbus: Protocol<Buffer> = {
  framing: lengthPrefixed({ offset: 4, size: 2 }),
  decode: (frame) => ({
    id: frame.readUInt8(7),
    payload: frame.subarray(8),
    meta: { unit: String(frame[6]) },
    replyTo: frame.subarray(0, 8),
  }),
  reply(response, header) {
    const data = response.ok
      ? (response.value as Buffer)
      : Buffer.of(EXCEPTIONS[response.error.code as keyof typeof EXCEPTIONS] ?? DEVICE_FAILURE);
    const frame = Buffer.concat([header, data]);
    frame.writeUInt16BE(frame.length - 6, 4);
    if (!response.ok) frame.writeUInt8(frame.readUInt8(7) | 0x80, 7);
    return frame;
  },
};
