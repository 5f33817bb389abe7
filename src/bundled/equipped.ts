import type { Equipment } from '../wire/client/client';

// A bundler of pages gets the entry points of this folder, as ES modules. Here the code that answers a
// server's calls comes with `FrontController` and not with `connect`, so a page without controllers loads none.

export const EQUIPMENT = Symbol.for('pigeonhole.equipment');

export interface Equipped {
  [EQUIPMENT]?: Equipment;
}
