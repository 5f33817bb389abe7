import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import express, { type RequestHandler } from 'express';
import { FrontController } from 'pigeonhole';
import { requestListener, webhook } from 'pigeonhole/server';
import { sqliteStore } from 'pigeonhole/sqlite';
import { Repository } from './repository';
import { isSigned } from './signature';

const logRequests: RequestHandler = ({ method, path }, response, next) => {
  response.on('finish', () => console.log(method, path, response.statusCode));
  next();
};

async function main(): Promise<void> {
  const secret = process.env.WEBHOOK_SECRET || 'demo-secret';
  const store = sqliteStore(process.env.STORE || '.pigeonhole/webhook.db');
  const front = await FrontController.create({ controllers: [Repository], store });
  await front.jobs.work();
  const protocol = webhook({
    id: (headers) => headers['x-github-event'],
    verify: (rawBody, headers) => isSigned(rawBody, headers['x-hub-signature-256'], secret),
  });

  const app = express();
  app.use(logRequests);
  app.post('/hooks', requestListener(front, { protocol }));
  // For the app's other routes. Ahead of the hook, it would use up the bytes that were signed.
  app.use(express.json());

  const server = app.listen(Number(process.env.PORT ?? 4000), '127.0.0.1');
  await once(server, 'listening');
  console.log(`Post to http://127.0.0.1:${(server.address() as AddressInfo).port}/hooks`);
}

main().catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
