import { createRPCError, RPCClient } from 'ocpp-rpc';
import { defer } from '../support/front';
import { describeNats, startBroker } from '../support/nats';
import { freePort } from '../support/ports';
import { node, ROOT } from '../support/project';
import { until } from '../support/waiting';
import { expectAsInReadme, parametersOf, startExample } from './running';

async function connectPoint(url, identity, options = {}) {
  const endpoint = url.replace('/*', '');
  const settings: any = { endpoint, identity, protocols: ['ocpp1.6'], reconnect: false };
  const point = new RPCClient({ ...settings, ...options });
  await point.connect();
  defer(() => point.close());
  return point;
}

describeNats('the OCPP central system', () => {
  test('starts with its script, and answers as its README says', async () => {
    const variables = { NATS_PORT: String(await freePort()), NATS_URL: undefined };
    const { child, output, ended } = await startExample('example:ocpp', variables);
    await until(() => output.stdout.includes('garage has booted') || output.stderr);
    await expectAsInReadme('ocpp', { variables });
    child.kill();
    expect([await ended, output.stderr]).toEqual([0, '']);
  });

  test('answers ocpp-rpc, and carries its answers and errors to another process', async () => {
    const variables = { NATS_URL: (await startBroker({ jetStream: false })).url };
    const { url, output } = await startExample('example:ocpp', variables);
    const point = await connectPoint(url, 'CP-1', { strictMode: true });
    const boot = { chargePointVendor: 'Acme', chargePointModel: 'One' };
    expect(await point.call('BootNotification', boot)).toMatchObject({ status: 'Accepted' });
    expect(await point.call('Heartbeat', {})).toEqual({ currentTime: expect.any(String) });

    const careless = await connectPoint(url, 'CP-2');
    const errorOf = (action) => careless.call(action, {}).catch((error) => error.rpcErrorCode);
    expect(await errorOf('BootNotification')).toBe('FormationViolation');
    expect(await errorOf('MeterValues')).toBe('NotImplemented');
    await expect(connectPoint(url, 'no name')).rejects.toThrow();

    point.handle('RemoteStartTransaction', async ({ params }: any) => {
      if (params.idTag === 'ada') return { status: 'Accepted' };
      throw createRPCError('SecurityError');
    });
    const options = { cwd: ROOT, env: { ...process.env, ...variables } };
    const start = (idTag) =>
      node([...parametersOf('example:ocpp-operator'), 'CP-1', idTag], options);
    expect(await start('ada')).toEqual({
      status: 0,
      stdout: 'CP-1 answered "Accepted"\n',
      stderr: '',
    });
    expect((await start('bob')).stdout).toBe('CP-1 failed with "SecurityError"\n');
    expect(output.stderr).toBe('');
  });
});
