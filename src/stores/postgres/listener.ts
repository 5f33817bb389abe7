import type { Client } from 'pg';
import { backoff } from '../../core/deadline';

const PAUSES = { delay: 100, maxDelay: 30_000 };

/**
 * Keeps a connection that listens on a channel. Behind a pooler of transactions that hears nothing,
 * and a failure is no news, so workers also poll and nothing is reported. Returns a function that ends it.
 */
export function listenOn(
  channel: string,
  makeClient: () => Client,
  onNotice: () => void,
): () => void {
  let [failures, isEnded] = [0, false];
  let client: Client | undefined;
  let timer: NodeJS.Timeout | undefined;
  const hangUp = (): void => {
    client?.end().catch(() => undefined);
    client = undefined;
  };
  const open = async (): Promise<void> => {
    const own = (client = makeClient());
    const onFailure = (): void => {
      if (own !== client || isEnded) return;
      hangUp();
      timer = setTimeout(() => void open(), backoff(failures++, PAUSES)).unref();
    };
    own.on('error', onFailure).on('end', onFailure).on('notification', onNotice);
    try {
      await own.connect();
      await own.query(`LISTEN ${channel}`);
      failures = 0;
    } catch {
      onFailure();
    }
  };
  void open();
  return () => {
    isEnded = true;
    clearTimeout(timer);
    hangUp();
  };
}
