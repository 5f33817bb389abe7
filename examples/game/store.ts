import { setTimeout as sleep } from 'node:timers/promises';

export interface Table {
  name: string;
  players: string[];
  matches: number;
  moves: number;
  winner?: string;
}

const rows = new Map<string, Table>();

/** Stands in for a database: between a load and its save, other messages get their turn. */
export const store = {
  async load(name: string): Promise<Table | undefined> {
    await sleep(2);
    return structuredClone(rows.get(name));
  },

  async save(table: Table): Promise<void> {
    await sleep(2);
    if (table.winner === undefined) rows.set(table.name, table);
    else rows.delete(table.name);
  },
};
