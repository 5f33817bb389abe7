import { FrontController } from 'pigeonhole';
import { serve } from 'pigeonhole/server';
import { Documents } from './documents';
import { Lifecycle } from './lifecycle';

async function main(): Promise<void> {
  const front = await FrontController.create({ controllers: [Lifecycle, Documents] });
  // LSP is JSON-RPC, and the editor's first bytes show that its frames have headers.
  await serve(front, 'stdio');
}

main().catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
