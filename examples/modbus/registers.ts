import { MessageError, MessageId, MessageType, Validate, type Context } from 'pigeonhole';

const REGISTERS = 100;
const MOST_READ = 125;

const addressOf = (data: Buffer): number => data.readUInt16BE(0);
const countOf = (data: Buffer): number => data.readUInt16BE(2);

function checkRead(data: Buffer): string | undefined {
  if (data.length === 4 && countOf(data) >= 1 && countOf(data) <= MOST_READ) return;
  return `Give an address, and a count from 1 to ${MOST_READ}`;
}

function checkWriteOne(data: Buffer): string | undefined {
  return data.length === 4 ? undefined : 'Give an address and a value';
}

function checkWriteMany(data: Buffer): string | undefined {
  if (data.length > 5 && data[4] === countOf(data) * 2 && data[4] === data.length - 5) return;
  return 'Give an address, a count, a length and that many bytes';
}

/** The holding registers of units 1 and 2. Each id is a Modbus function code. */
@MessageType
export class Registers {
  readonly #units = new Map(['1', '2'].map((unit) => [unit, Buffer.alloc(REGISTERS * 2)]));

  @MessageId(3)
  @Validate(checkRead)
  read(data: Buffer, { meta }: Context): Buffer {
    const values = this.#range(meta.unit, addressOf(data), countOf(data));
    return Buffer.of(values.length, ...values);
  }

  @MessageId(6)
  @Validate(checkWriteOne)
  writeOne(data: Buffer, { meta }: Context): Buffer {
    this.#range(meta.unit, addressOf(data), 1).set(data.subarray(2));
    return data;
  }

  @MessageId(16)
  @Validate(checkWriteMany)
  writeMany(data: Buffer, { meta }: Context): Buffer {
    this.#range(meta.unit, addressOf(data), countOf(data)).set(data.subarray(5));
    return data.subarray(0, 4);
  }

  #range(unit: string | undefined, address: number, count: number): Buffer {
    const registers = this.#units.get(unit ?? '');
    if (!registers) throw new MessageError('NO_UNIT', `There is no unit ${unit}`);
    if (address + count > REGISTERS)
      throw new MessageError('NO_REGISTER', `A unit has ${REGISTERS} registers`);
    return registers.subarray(address * 2, (address + count) * 2);
  }
}
