import { FrontController } from 'pigeonhole';
import { serve, type ConnectionRequest } from 'pigeonhole/server';
import { Nim } from './nim';

/** A player's name ends the URL. A real game checks a token here. */
function identify({ url = '' }: ConnectionRequest): object | false {
  return /^\/\w{1,20}$/.test(url) && { player: url.slice(1) };
}

async function main(): Promise<void> {
  const front = await FrontController.create({ controllers: [Nim] });
  const address = `ws://127.0.0.1:${process.env.PORT ?? 4000}/*`;
  const { url } = await serve(front, address, { authenticate: identify });
  console.log(`The tables are on ${url}`);
}

main().catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
