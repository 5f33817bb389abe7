import type { ConsumerInfo } from '@nats-io/jetstream';
import type { Feed } from './feed';
import type { Streams } from './streams';

/**
 * A broker that is killed can forget an acknowledgement, yet remember that it removed the message.
 * It then waits for that acknowledgement for ever, and a lane has room for few such messages.
 */
export async function unblock(streams: Streams, feed: Feed, info: ConsumerInfo): Promise<void> {
  const { stream_name: stream, name, delivered, num_ack_pending: pending } = info;
  if (pending === 0 || delivered.stream_seq === 0) return;
  const { manager, broker } = streams;
  if (feed.kind === 'group') {
    // An acknowledgement removes a message of any lane, so it must name one that is gone.
    if (await manager.streams.getMessage(stream, { seq: delivered.stream_seq })) return;
    const position = `${delivered.stream_seq}.${delivered.consumer_seq}`;
    return broker.tell(`$JS.ACK.${stream}.${name}.1.${position}.0.0`, '+ACK');
  }
  const request = {
    seq: info.ack_floor.stream_seq + 1,
    next_by_subj: feed.settings.filter_subject,
  };
  const oldest = await manager.streams.getMessage(stream, request);
  if (oldest && oldest.seq <= delivered.stream_seq) return;
  // Which ones it waits for is not told. A new consumer starts at the oldest message that is left.
  const now = await manager.consumers.info(stream, name);
  if (now.num_ack_pending !== pending || now.delivered.consumer_seq !== delivered.consumer_seq)
    return;
  await manager.consumers.delete(stream, name);
  feed.reopen();
}
