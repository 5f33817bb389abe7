import { join } from 'node:path';
import * as lsp from 'vscode-languageserver-protocol/node';
import { defer } from '../support/front';
import { launch, ROOT, temporaryFolder, writeFiles } from '../support/project';
import { gate, until } from '../support/waiting';
import { parametersOf, testWith } from './running';

const uri = 'file:///notes.txt';
const FORMAT = { textDocument: { uri }, options: { tabSize: 2, insertSpaces: true } };

async function startEditor(onConfiguration) {
  const server = launch(process.execPath, parametersOf('example:language-server'), { cwd: ROOT });
  const editor = lsp.createProtocolConnection(server.child.stdout, server.child.stdin);
  const [published, complaints] = [[], []];
  editor.onRequest(lsp.ConfigurationRequest.type, onConfiguration);
  editor.onNotification(lsp.PublishDiagnosticsNotification.type, ({ diagnostics }) => {
    published.push(diagnostics.map(({ range, message }) => [range.start.character, message]));
  });
  editor.onError((error) => complaints.push(error));
  editor.onUnhandledNotification((message) => complaints.push(message));
  editor.listen();
  defer(() => editor.dispose());
  await editor.sendRequest('initialize', { processId: null, rootUri: null, capabilities: {} });
  await editor.sendNotification('initialized', {});
  const textDocument = { uri, languageId: 'text', version: 1, text: '🕊 purchase, utilize' };
  await editor.sendNotification('textDocument/didOpen', { textDocument });
  await until(() => published.length > 0);
  return { ...server, editor, published, complaints };
}

test("it publishes diagnostics by the editor's settings, in order, and exits when told", async () => {
  const { editor, published, complaints, output, ended } = await startEditor(({ items }) =>
    items.map(({ section }) => ({ plainWords: { purchase: 'buy' } })[section]),
  );
  const change = { textDocument: { uri, version: 2 }, contentChanges: [{ text: 'purchase' }] };
  await editor.sendNotification('textDocument/didChange', change);
  await editor.sendNotification('textDocument/didClose', { textDocument: { uri } });
  await until(() => published.length === 3);
  expect(published).toEqual([[[3, 'Write "buy"']], [[0, 'Write "buy"']], []]);
  expect(await editor.sendRequest('shutdown')).toBeNull();
  await editor.sendNotification('exit');
  expect([await ended, output.stderr, complaints]).toEqual([0, '', []]);
});

test('a cancelled request ends, and withdraws the question that it had asked', async () => {
  const [asked, withdrawn] = [gate(), gate()];
  let questions = 0;
  const { editor, output } = await startEditor((_, token) => {
    if (++questions !== 2) return [null];
    token.onCancellationRequested(() => withdrawn.open([null]));
    asked.open();
    return withdrawn.opened;
  });
  const cancellation = new lsp.CancellationTokenSource();
  const formatting = editor.sendRequest('textDocument/formatting', FORMAT, cancellation.token);
  await asked.opened;
  cancellation.cancel();
  await expect(formatting).rejects.toMatchObject({ code: lsp.LSPErrorCodes.RequestCancelled });
  await withdrawn.opened;
  expect(await editor.sendRequest('textDocument/formatting', FORMAT)).toEqual([
    { range: lsp.Range.create(0, 13, 0, 20), newText: 'use' },
  ]);
  expect(output.stderr).toBe('');
});

const IN_NEOVIM = `
  vim.wait(30000, function() return #vim.diagnostic.get(0) > 0 end)
  local seen = vim.tbl_map(function(each) return each.message end, vim.diagnostic.get(0))
  local client = (vim.lsp.get_clients or vim.lsp.get_active_clients)()[1]
  local params = vim.lsp.util.make_formatting_params()
  local _, id = client.request('textDocument/formatting', params, function() seen = {} end)
  client.cancel_request(id)
  local edits = client.request_sync('textDocument/formatting', params, 30000).result
  vim.lsp.util.apply_text_edits(edits, vim.api.nvim_get_current_buf(), 'utf-16')
  vim.wait(30000, function() return #vim.diagnostic.get(0) == 0 end)
  io.write(vim.fn.json_encode({ seen, vim.fn.getline(1), #vim.diagnostic.get(0) }))`;

testWith('nvim')('Neovim shows its diagnostics, cancels a request and formats', async () => {
  const folder = temporaryFolder();
  writeFiles(folder, { 'notes.txt': 'Café: purchase and commence\n', 'check.lua': IN_NEOVIM });
  const scripts = ['-S', 'examples/language-server/neovim.lua', '-S', join(folder, 'check.lua')];
  const { child, output } = launch(
    'nvim',
    ['--headless', '--clean', '-n', join(folder, 'notes.txt'), ...scripts, '-c', 'quitall!'],
    { cwd: ROOT, env: { ...process.env, XDG_CACHE_HOME: folder, XDG_STATE_HOME: folder } },
  );
  child.stdin.end();
  const printed = (await child.stdout.toArray()).join('');
  expect(output.stderr).not.toMatch(/error/i);
  expect(JSON.parse(printed)).toEqual([['Write "buy"'], 'Café: buy and commence', 0]);
});
