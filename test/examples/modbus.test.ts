import { once } from 'node:events';
import ModbusRTU from 'modbus-serial';
import { defer } from '../support/front';
import { rawPeer } from '../support/wire';
import { expectAsInReadme, read, startExample, testWith } from './running';

test('the protocol takes 25 lines or fewer', () => {
  expect(read('examples/modbus/protocol.ts').trimEnd().split('\n').length).toBeLessThanOrEqual(25);
});

testWith('mbpoll')('mbpoll writes, reads and sees an exception, as the README says', async () => {
  const { port, output } = await startExample('example:modbus');
  await expectAsInReadme('modbus', { ports: { 5020: port } });
  expect(output.stderr).toBe('');
});

test('modbus-serial writes and reads each unit, and sees each exception', async () => {
  const { port, output } = await startExample('example:modbus');
  const master = new ModbusRTU();
  await master.connectTCP('127.0.0.1', { port: Number(port) });
  defer(() => new Promise((resolve) => master.close(resolve)));
  const exceptionOf = (call) => call.catch((error) => error.modbusCode);

  await master.writeRegister(97, 65_535);
  await master.writeRegisters(98, [1, 258]);
  expect((await master.readHoldingRegisters(96, 4)).data).toEqual([0, 65_535, 1, 258]);
  expect(await exceptionOf(master.readCoils(0, 1))).toBe(1);
  expect(await exceptionOf(master.writeRegisters(99, [7, 7]))).toBe(2);
  expect(await exceptionOf(master.readHoldingRegisters(0, 126))).toBe(3);
  expect((await master.readHoldingRegisters(99, 1)).data).toEqual([258]);
  master.setID(2);
  expect((await master.readHoldingRegisters(99, 1)).data).toEqual([0]);
  master.setID(3);
  expect(await exceptionOf(master.readHoldingRegisters(0, 1))).toBe(10);
  expect(output.stderr).toBe('');
});

test('data that is cut short gets exception 3', async () => {
  const { socket } = await rawPeer((await startExample('example:modbus')).url, { isRaw: true });
  for (const code of [3, 6, 16]) {
    socket.write(Buffer.of(0, 9, 0, 0, 0, 3, 1, code, 0));
    expect(await once(socket, 'data')).toEqual([Buffer.of(0, 9, 0, 0, 0, 3, 1, code | 0x80, 3)]);
  }
});
