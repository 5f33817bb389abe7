import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { defer } from '../support/front';
import { ROOT } from '../support/project';
import { until } from '../support/waiting';
import { expectAsInReadme, parametersOf } from './running';

async function startHost() {
  const [command, args] = [process.execPath, parametersOf('example:mcp')];
  const transport = new StdioClientTransport({ command, args, cwd: ROOT, stderr: 'pipe' });
  const host = new Client({ name: 'test', version: '1' });
  const seen = { stderr: '', errors: [] };
  transport.stderr.on('data', (text) => (seen.stderr += text));
  host.onerror = (error) => seen.errors.push(error);
  await host.connect(transport);
  defer(() => host.close());
  return { host, seen };
}

test('it answers as its README says', () => expectAsInReadme('mcp'));

test('the SDK lists the tools, calls one, and learns what it did wrong', async () => {
  const { host, seen } = await startHost();
  expect((await host.listTools()).tools).toMatchObject([
    { name: 'count_words', description: 'Counts the words in a text' },
    { name: 'countdown', inputSchema: { properties: { seconds: { type: 'integer' } } } },
  ]);
  expect(await host.callTool({ name: 'count_words', arguments: { text: 'to be or' } })).toEqual({
    content: [{ type: 'text', text: '3' }],
  });
  expect(await host.callTool({ name: 'count_words' })).toEqual({
    content: [{ type: 'text', text: expect.stringMatching(/text.*string/) }],
    isError: true,
  });
  await expect(host.callTool({ name: 'tools/list' })).rejects.toMatchObject({ code: -32602 });
  const direct = host.request({ method: 'count_words', params: { text: '' } }, undefined);
  await expect(direct).rejects.toMatchObject({ code: -32601 });
  expect(seen).toEqual({ stderr: '', errors: [] });
});

test('a tool reports its progress, and a cancelled call stops it and gets no answer', async () => {
  const { host, seen } = await startHost();
  const cancellation = new AbortController();
  const call = host.callTool({ name: 'countdown', arguments: { seconds: 3600 } }, undefined, {
    signal: cancellation.signal,
    onprogress: ({ message }) => cancellation.abort(message),
  });
  await expect(call).rejects.toThrow('3600 to go');
  await until(() => seen.stderr);
  await host.ping();
  // On a slow machine one more report of progress may cross the cancellation.
  const errors = seen.errors.filter(({ message }) => !message.includes('progress notification'));
  expect([seen.stderr, errors]).toEqual(['The countdown was cancelled.\n', []]);
});
