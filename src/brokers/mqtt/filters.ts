/** A topic or a topic filter, cut at its slashes. */
export type Levels = readonly string[];

const MOST_BYTES = 65_535;

export function isWildcard(level: string | undefined): boolean {
  return level === '+' || level === '#';
}

/** A broker may end the connection of a client that sends any other text as a topic. */
export function isSendable(text: string): boolean {
  return (
    text !== '' &&
    !/[\p{Cc}\p{Cs}\p{Noncharacter_Code_Point}]/u.test(text) &&
    Buffer.byteLength(text) <= MOST_BYTES
  );
}

/** Whether some topic matches both. A topic is a filter that matches itself alone. */
export function overlap(first: Levels, second: Levels): boolean {
  // A wildcard does not reach the broker's own topics, such as $SYS.
  if (first[0]?.startsWith('$') !== second[0]?.startsWith('$')) return false;
  for (let at = 0; at < first.length || at < second.length; at++) {
    const [one, other] = [first[at], second[at]];
    if (one === '#' || other === '#') return true;
    if (one === undefined || other === undefined) return false;
    if (one !== other && one !== '+' && other !== '+') return false;
  }
  return true;
}

/** The narrowest filter that matches all that two overlapping ones do. */
function cover(first: Levels, second: Levels): Levels {
  const levels: string[] = [];
  for (let at = 0; at < first.length || at < second.length; at++) {
    if (first[at] === '#' || second[at] === '#') return [...levels, '#'];
    levels.push(first[at] === second[at] ? (first[at] as string) : '+');
  }
  return levels;
}

/**
 * Filters that match all that these do, and no topic twice. A broker may send a copy for each
 * subscription that matches, and in a share to different workers, where no copy can be told.
 */
export function withoutOverlaps(filters: readonly Levels[]): Levels[] {
  const apart = new Set<Levels>();
  const add = (filter: Levels): void => {
    const other = [...apart].find((each) => overlap(each, filter));
    if (!other) return void apart.add(filter);
    apart.delete(other);
    add(cover(other, filter));
  };
  filters.forEach(add);
  return [...apart];
}
