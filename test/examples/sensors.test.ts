import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { defer } from '../support/front';
import { describeMqtt } from '../support/mqtt';
import { freePort } from '../support/ports';
import { launch, ROOT } from '../support/project';
import { until } from '../support/waiting';

const read = (file) => readFileSync(join(ROOT, file), 'utf8');

describeMqtt('the sensor gateway', () => {
  test('starts with its script, and answers as its README says', async () => {
    const PORT = String(await freePort());
    const [, ...parameters] = JSON.parse(read('package.json')).scripts['example:sensors'].split(
      ' ',
    );
    const env = { ...process.env, PORT, MQTT_URL: undefined };
    const { child, output, ended } = launch(process.execPath, parameters, { cwd: ROOT, env });
    // Ahead of the SIGKILL, which would leave its broker running.
    defer(() => child.kill() && ended);
    child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
    await until(() => /"cellar": [\d.]+ °C/.test(output.stdout) || output.stderr);
    expect(output.stderr).toBe('');

    const [, commands, answer] = /^(mosquitto_pub[^#]*)# (.*\n)/m.exec(
      read('examples/sensors/README.md'),
    );
    const devices = launch('sh', ['-ec', commands.replace(/^\w+/gm, `$& -h 127.0.0.1 -p ${PORT}`)]);
    expect((await devices.child.stdout.toArray()).join('')).toBe(answer);
    child.kill();
    expect([await ended, output.stderr]).toEqual([0, '']);
  });
});
