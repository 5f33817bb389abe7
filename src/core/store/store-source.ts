import type { Report } from '../report';
import type { Store } from './store';

/** @internal A `Symbol.for` key, because a config may have its own copy of this package. */
export const OPEN = Symbol.for('pigeonhole.open-store');

/** What `sqliteStore`, `postgresStore` and `natsStore` give. Each front controller opens it for itself. */
export interface StoreSource {
  /** Where the store is, without any password. */
  readonly location: string;
  /** @internal With `mustExist` it makes nothing that is missing, and fails instead. */
  [OPEN](report: Report, mustExist?: boolean): Promise<Store>;
  /** @internal Whether it is opened only once something needs it. */
  readonly isLazy?: boolean;
}

export function isStoreSource(value: unknown): value is StoreSource {
  return typeof (value as Partial<StoreSource> | null)?.[OPEN] === 'function';
}
