-- Attaches the server to the current buffer. Start Neovim in the root of the clone.
local client = vim.lsp.start_client({
  name = 'plain-words',
  cmd = { 'node', '--import', 'tsx', 'examples/language-server/main.ts' },
  settings = { plainWords = { utilize = 'use', purchase = 'buy' } },
})
vim.lsp.buf_attach_client(0, client)
