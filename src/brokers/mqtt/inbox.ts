import type { IPublishPacket, IStream, MqttClient } from 'mqtt';
import { Cancellation } from '../../core/cancellation';

/** Runs a message, and resolves to whether it is done with. It never rejects. */
type Run = (packet: IPublishPacket, signal: Cancellation) => Promise<boolean>;

interface Arrival {
  packet: IPublishPacket;
  socket: IStream;
  readOn: () => void;
}

interface Debt {
  messageId: number;
  isDue: boolean;
}

// MQTT.js reads no further packet until `handleMessage` calls back, and then acknowledges at once.
// Called back with an error, it reads on and acknowledges nothing, which leaves that to us.
const NO_ACKNOWLEDGEMENT = new Error('The acknowledgement is sent later');

/** A PUBACK that says "success" is the same four bytes in MQTT 3.1.1 and 5. */
function puback(messageId: number): number[] {
  return [0x40, 2, messageId >> 8, messageId & 0xff];
}

/** Runs messages side by side, stops reading when it is full, and acknowledges those that end. */
export class Inbox {
  /** How many messages have arrived. */
  received = 0;
  readonly #limit: number;
  readonly #run: Run;
  readonly #running = new Map<Cancellation, Promise<void>>();
  /** A packet's id means nothing on a later connection, where the broker sends it again. */
  readonly #debts = new WeakMap<IStream, Set<Debt>>();
  #waiting: Arrival | undefined;
  #isTaking = true;

  constructor(client: MqttClient, limit: number, run: Run) {
    this.#limit = limit;
    this.#run = run;
    client.handleMessage = (packet, done) => {
      const readOn = (): void => done(packet.qos === 1 ? NO_ACKNOWLEDGEMENT : undefined);
      this.received++;
      this.#waiting = { packet, socket: client.stream, readOn };
      this.#takeWaiting();
    };
  }

  /** Whether the socket is left unread, and with it whatever else the broker has to say. */
  get isPaused(): boolean {
    return this.#waiting !== undefined;
  }

  isRunning(signal: unknown): boolean {
    return this.#running.has(signal as Cancellation);
  }

  /** Later messages are neither run nor acknowledged. */
  stopTaking(): void {
    this.#isTaking = false;
    this.#takeWaiting();
  }

  cancelAll(): void {
    for (const signal of this.#running.keys()) signal.abort();
  }

  async idle(): Promise<void> {
    while (this.#running.size > 0) await Promise.all(this.#running.values());
  }

  #takeWaiting(): void {
    const arrival = this.#waiting;
    if (!arrival || (this.#isTaking && this.#running.size >= this.#limit)) return;
    this.#waiting = undefined;
    if (this.#isTaking) this.#start(arrival);
    arrival.readOn();
  }

  #start({ packet, socket }: Arrival): void {
    const acknowledge = packet.qos === 1 ? this.#owe(socket, packet.messageId ?? 0) : undefined;
    const signal = new Cancellation();
    let markEnded: () => void;
    // Listed before it starts, because the handler itself may close the worker.
    this.#running.set(signal, new Promise((resolve) => (markEnded = resolve)));
    void this.#run(packet, signal).then((isDone) => {
      if (isDone) acknowledge?.();
      // Nothing behind it can be acknowledged either, so it would all run twice.
      else this.#isTaking = false;
      this.#running.delete(signal);
      this.#takeWaiting();
      markEnded();
    });
  }

  /** Both versions of MQTT demand acknowledgements in the order of arrival (section 4.6). */
  #owe(socket: IStream, messageId: number): () => void {
    const debts = this.#debts.get(socket) ?? new Set();
    const debt = { messageId, isDue: false };
    this.#debts.set(socket, debts.add(debt));
    return () => {
      debt.isDue = true;
      const bytes: number[] = [];
      for (const first of debts) {
        if (!first.isDue) break;
        debts.delete(first);
        bytes.push(...puback(first.messageId));
      }
      if (bytes.length > 0 && socket.writable) socket.write(Buffer.from(bytes));
    };
  }
}
