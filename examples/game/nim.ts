import { defineMessage, MessageError, MessageId, MessageType, Serial } from 'pigeonhole';
import type { Context, ParsedOf } from 'pigeonhole';
import { z } from 'zod';
import { store, type Table } from './store';

const seat = z.object({ table: z.string().min(1).max(40) });

const Sit = defineMessage('sit', { input: seat });
const Take = defineMessage('take', { input: seat.extend({ count: z.int().min(1).max(3) }) });
/** Pushed to everyone at a table. */
const Changed = defineMessage<Table>('changed');

const newTable = (name: string): Table => ({ name, players: [], matches: 21, moves: 0 });

// One message at a time for each table, or a double click would load one turn twice and play it twice.
@MessageType
@Serial(({ table }: { table: string }) => table)
export class Nim {
  @MessageId(Sit)
  async sit({ table: name }: ParsedOf<typeof Sit>, context: Context): Promise<Table> {
    const player = context.session?.player as string;
    const table = (await store.load(name)) ?? newTable(name);
    if (!table.players.includes(player)) table.players.push(player);
    if (table.players.length > 2) throw new MessageError('TABLE_FULL', 'Two are playing here');
    context.connection?.join(name);
    return this.#save(table, context);
  }

  @MessageId(Take)
  async take(move: ParsedOf<typeof Take>, context: Context): Promise<Table> {
    const player = context.session?.player as string;
    const table = await store.load(move.table);
    if (!table || table.players[table.moves % 2] !== player)
      throw new MessageError('NOT_YOUR_TURN', 'Sit down, and wait for your turn');
    if (move.count > table.matches)
      throw new MessageError('TOO_MANY', `Only ${table.matches} left`);
    table.matches -= move.count;
    table.moves += 1;
    if (table.matches === 0) table.winner = player;
    return this.#save(table, context);
  }

  async #save(table: Table, { rooms }: Context): Promise<Table> {
    await store.save(table);
    rooms.notify(table.name, Changed, table);
    return table;
  }
}
