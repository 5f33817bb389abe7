import { FrontController } from 'pigeonhole';
import { serve } from 'pigeonhole/server';
import { modbus } from './protocol';
import { Registers } from './registers';

async function main(): Promise<void> {
  const front = await FrontController.create({ controllers: [Registers] });
  const { url } = await serve(front, `tcp://127.0.0.1:${process.env.PORT ?? 5020}`, {
    protocol: modbus,
    maxMessageBytes: 260, // The longest frame that Modbus TCP allows.
  });
  console.log(`The gateway is on ${url}`);
}

main().catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
