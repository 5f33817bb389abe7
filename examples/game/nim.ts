import { defineMessage, Job, MessageError, MessageId, MessageType, Stored } from 'pigeonhole';
import type { Context, ParsedOf } from 'pigeonhole';
import { z } from 'zod';

const TURN_MILLISECONDS = Number(process.env.TURN ?? 60_000);

const seat = z.object({ table: z.string().min(1).max(40) });
type Seat = z.infer<typeof seat>;

interface View {
  name: string;
  players: string[];
  matches: number;
  moves: number;
  winner?: string | undefined;
}

const Sit = defineMessage('sit', { input: seat });
const Take = defineMessage('take', { input: seat.extend({ count: z.int().min(1).max(3) }) });
const TurnOver = defineMessage('turnOver', { input: seat });
/** Pushed to everyone at a table. */
const Changed = defineMessage<View>('changed');

/** One table. A message that fails saves nothing, so a handler may change a field first and refuse later. */
@MessageType({ scope: 'keyed', name: 'table', key: ({ table }: Seat) => table })
export class Nim {
  @Stored players: string[] = [];
  @Stored matches = 21;
  @Stored moves = 0;

  @MessageId(Sit)
  async sit({ table }: Seat, context: Context): Promise<View> {
    const player = context.session?.player as string;
    context.connection?.join(table);
    if (this.players.includes(player)) return this.#view(table);
    if (this.players.push(player) > 2) throw new MessageError('TABLE_FULL', 'Two are playing here');
    return this.#goOn(table, context);
  }

  @MessageId(Take)
  async take({ table, count }: ParsedOf<typeof Take>, context: Context): Promise<View> {
    const player = context.session?.player as string;
    if (this.players.length < 2 || this.players[this.moves++ % 2] !== player)
      throw new MessageError('NOT_YOUR_TURN', 'Sit down, and wait for your turn');
    if (count > this.matches) throw new MessageError('TOO_MANY', `Only ${this.matches} left`);
    this.matches -= count;
    return this.matches > 0 ? this.#goOn(table, context) : this.#end(table, player, context);
  }

  /** The player whose turn it was has lost, or no second one has come. */
  @MessageId(TurnOver)
  @Job
  async turnOver({ table }: Seat, context: Context): Promise<void> {
    await this.#end(table, this.players[(this.moves + 1) % 2], context);
  }

  async #goOn(table: string, { rooms, jobs }: Context): Promise<View> {
    rooms.notify(table, Changed, this.#view(table));
    await jobs.enqueue(
      TurnOver,
      { table },
      { delay: TURN_MILLISECONDS, key: table, replace: true },
    );
    return this.#view(table);
  }

  async #end(table: string, winner: string | undefined, context: Context): Promise<View> {
    const view = { ...this.#view(table), winner };
    context.rooms.notify(table, Changed, winner ? view : { ...view, players: [] });
    await context.jobs.cancel(TurnOver, table);
    context.forget();
    return view;
  }

  #view(name: string): View {
    return { name, players: this.players, matches: this.matches, moves: this.moves };
  }
}
