import { Broker, type BrokerOptions } from '../broker';
import { checkNatsOptions } from '../options';
import { takeCensus, type QueueCount } from './census';
import { DeadLetters } from './dead-letters';
import { Store } from './store';
import { Streams, type StreamOptions } from './streams';

export interface Inspection {
  deadLetters: DeadLetters;
  census(): Promise<QueueCount[]>;
}

/** For the commands that look at a queue. With a wrong prefix it fails, and makes no stream. */
export async function inspect<Result>(
  options: BrokerOptions & { durable?: boolean | StreamOptions | undefined },
  report: (error: unknown) => void,
  work: (queue: Inspection) => Promise<Result>,
): Promise<Result> {
  checkNatsOptions('nats', options, report);
  const broker = await Broker.open(options, report);
  try {
    const durable = typeof options.durable === 'object' ? options.durable : {};
    const streams = await Streams.open(broker, durable, true);
    await broker.confirmStart();
    return await work({
      deadLetters: new DeadLetters(new Store(streams)),
      census: () => takeCensus(streams),
    });
  } finally {
    await broker.close();
  }
}
