import { Cancellation } from '../cancellation';
import type { MessageResponse } from '../messages/response';
import type { ItemSink } from './item-sink';
import { isLastItem, StreamReader } from './stream-reader';

/** What the reader adds to the delivery of its message. */
interface Reading {
  readonly items: ItemSink;
  readonly signal: Cancellation;
  onLingering(this: void, ended: Promise<unknown>): void;
}

/** A stream within the process. The handler makes an item only when the reader asks for one. */
export function streamLocally(
  dispatch: (reading: Reading) => Promise<MessageResponse>,
  callersSignal: AbortSignal | undefined,
): StreamReader {
  return new StreamReader((reader) => {
    const signal = new Cancellation();
    let wasOpened = false;
    let proceed: (() => void) | undefined;
    let lingering: Promise<unknown> | undefined;
    const items: ItemSink = {
      open: () => void (wasOpened = true),
      write: (item) =>
        new Promise((resolve) => {
          proceed = resolve;
          reader.push(item, 0);
        }),
    };
    const onLingering = (work: Promise<unknown>): void => void (lingering = work);
    const ended = dispatch({ items, signal, onLingering }).then((response) => {
      if (isLastItem(response, wasOpened)) reader.push(response.unwrap(), 0);
      reader.end(response);
    });
    return {
      onTaken: () => proceed?.(),
      cancel: () => {
        signal.abort(callersSignal?.reason);
        return Promise.all([ended, lingering]);
      },
    };
  }, callersSignal);
}
