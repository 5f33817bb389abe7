import { FrontController } from 'pigeonhole';
import { jsonRpc, serve } from 'pigeonhole/server';
import { Mcp } from './mcp';
import { Tools } from './tools';

async function main(): Promise<void> {
  const front = await FrontController.create({ controllers: [Mcp, Tools] });
  const protocol = jsonRpc({
    cancelMethod: 'notifications/cancelled',
    errorNumbers: { NO_SUCH_TOOL: -32602 },
  });
  await serve(front, 'stdio', { protocol });
}

main().catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
