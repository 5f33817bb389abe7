import { FrontController } from 'pigeonhole';
import { loadPlugins, scanControllers } from 'pigeonhole/scan';
import { echoApp, lines } from '../support/echo-app';
import { temporaryFolder } from '../support/project';

test('a near miss of an option is refused, and any other unknown one is reported', async () => {
  const [folder, onError] = [temporaryFolder(), jest.fn()];
  const front = await FrontController.create({ controllers: [], onError });
  await expect(scanControllers(folder, { ignored: 'a' } as any)).rejects.toThrow('mean ignore?');
  await expect(loadPlugins(front, folder, { wacth: true } as any)).rejects.toThrow('mean watch?');
  await loadPlugins(front, folder, { colour: 'red' } as any);
  expect(onError.mock.calls[0][0].message).toContain('loadPlugins has no option "colour"');
  await front.close();
});

test.each([
  ['{ serve: {}, connect: {}, nats: {}, mqtt: {} }', 0, /^$/],
  ['{ onerror() {} }', 2, /"onerror": did you mean onError\?/],
  ['{ colour: 1 }', 2, /"colour": the options are controllers, /],
])('the config %s', async (config, status, stderr) => {
  const app = echoApp({ 'config.cjs': `module.exports = ${config};` });
  expect(await app.run(lines(1), '--config', 'config.cjs')).toMatchObject({
    status,
    stderr: expect.stringMatching(stderr),
  });
});
