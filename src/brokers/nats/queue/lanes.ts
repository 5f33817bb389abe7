import { LONGEST_JOB_DELAY } from '../../../core/jobs/new-job';
import { digest, type LaneKind, type StreamKind } from '../subjects';

/** Where a message is stored. */
export interface Place {
  kind: StreamKind;
  lane?: number;
  /** The token of its id. */
  token: string;
}

/** Stored groups are found by this number, so it is fixed. */
const GROUP_LANES = 256;

/** A delay shorter than this is in lane 0. Each further lane is for delays twice as long. */
export const SHORT_DELAY = 256;

/** Where a message waits for a worker, once it is due. */
export function queuePlace(token: string, group: string | undefined): Place {
  if (group === undefined) return { kind: 'job', token };
  return { kind: 'group', lane: parseInt(digest(group).slice(0, 8), 16) % GROUP_LANES, token };
}

export function delayLane(delay: number): number {
  let lane = 0;
  while (leastDelay(lane + 1) <= Math.min(delay, LONGEST_JOB_DELAY)) lane++;
  return lane;
}

/** No message in this lane is due sooner after it was stored. */
export function leastDelay(lane: number): number {
  return lane === 0 ? 0 : SHORT_DELAY * 2 ** (lane - 1);
}

/** Also the name of the lane's consumer. */
export function laneName(kind: string, lane: number | string): string {
  return `${kind}-${lane}`;
}

export function laneNamed(name: string): { kind: LaneKind; lane: number } | undefined {
  const [, kind, digits] = /^(group|delayed)-(0|[1-9]\d{0,2})$/.exec(name) ?? [];
  const lane = Number(digits);
  const count = kind === 'group' ? GROUP_LANES : delayLane(LONGEST_JOB_DELAY) + 1;
  return lane < count ? { kind: kind as LaneKind, lane } : undefined;
}
