import { randomInt } from 'node:crypto';
import { show } from '../../../core/messages/id';
import { warning, type Report } from '../../../core/report';
import { textOf } from '../job-row';
import type { Sql } from '../statement';
import { enrolWorker, idsOfWorkers, LIVE_WORKERS, removeWorker } from '../statements/workers';
import type { Rota } from './rota';
import type { Turn } from './turn';

const RENEW_MILLISECONDS = 10_000;
const LIFETIME = 3 * RENEW_MILLISECONDS;

/** Tells the database which ids a worker has, and warns of jobs whose id no worker has. */
export class Enrolment {
  /** By `performance.now()`. */
  nextTurnAt = 0;
  readonly #worker = randomInt(1, 2 ** 48);
  readonly #rota: Pick<Rota, 'tokens' | 'foreign'>;
  readonly #report: Report;
  /** For how many looks each id has had a job and no worker. At the first, a deploy may be about to bring one. */
  #orphans = new Map<string, number>();

  constructor(rota: Pick<Rota, 'tokens' | 'foreign'>, report: Report) {
    this.#rota = rota;
    this.#report = report;
  }

  get removal(): Sql {
    return removeWorker(this.#worker);
  }

  renewSoon(): void {
    this.nextTurnAt = 0;
  }

  addTo(turn: Turn): void {
    if (performance.now() < this.nextTurnAt) return;
    const { foreign, tokens } = this.#rota;
    this.nextTurnAt = performance.now() + RENEW_MILLISECONDS;
    turn.write(...enrolWorker(this.#worker, JSON.stringify(tokens), LIFETIME));
    if (foreign.length > 0) turn.read(LIVE_WORKERS);
    turn.afterCommit((results) => {
      const handled = new Set(idsOfWorkers(results));
      const orphans = foreign.filter((id) => !handled.has(id));
      this.#orphans = new Map(orphans.map((id) => [id, (this.#orphans.get(id) ?? 0) + 1]));
      for (const [id, looks] of this.#orphans)
        if (looks === 2)
          this.#report(
            warning(
              `No running worker has a handler for the id ${show(textOf(id))}, so its jobs and their groups wait.`,
            ),
          );
    });
  }
}
