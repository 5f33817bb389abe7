import { show } from '../../core/messages/id';

const [SECOND, DAY] = [1000, 24 * 3600 * 1000];

/** A time zone. A wall time is what its clocks show, counted as if that were UTC. */
export class Zone {
  readonly #format: Intl.DateTimeFormat;

  constructor(name: string) {
    try {
      this.#format = new Intl.DateTimeFormat('en', { timeZone: name, timeZoneName: 'longOffset' });
    } catch (cause) {
      throw new RangeError(
        `The zone ${show(name)} is unknown: give a name such as 'Europe/Berlin'.`,
        { cause },
      );
    }
  }

  wallTimeAt(time: number): number {
    return time + this.#offsetAt(time);
  }

  /** When the clocks first show this wall time, or jump past it. */
  firstReaches(wallTime: number): number {
    const times = [wallTime - DAY, wallTime + DAY].map((near) => wallTime - this.#offsetAt(near));
    let [early, late] = [Math.min(...times), Math.max(...times)];
    if (this.wallTimeAt(early) === wallTime) return early;
    if (this.wallTimeAt(late) === wallTime) return late;
    while (late - early > SECOND) {
      const middle = early + Math.floor((late - early) / 2 / SECOND) * SECOND;
      if (this.wallTimeAt(middle) > wallTime) late = middle;
      else early = middle;
    }
    return late;
  }

  #offsetAt(time: number): number {
    const [, sign = '+', hours = 0, minutes = 0] =
      /GMT(?:([+-])(\d+):(\d+))?/.exec(this.#format.format(time)) ?? [];
    return Number(`${sign}1`) * (Number(hours) * 60 + Number(minutes)) * 60 * SECOND;
  }
}
