import { idOf } from '../../core/messages/definition';
import { isId, show, type Id } from '../../core/messages/id';
import { isRecord } from '../../wire/json';
import { isSendable, isWildcard, overlap, withoutOverlaps, type Levels } from './filters';

interface Pattern {
  filter: Levels;
  /** The name of each `{level}`, and its place. */
  names: Map<string, number>;
}

export interface TopicRoute extends Pattern {
  pattern: string;
  id: Id;
}

/** Mosquitto ends the connection at 200, and no device needs as many. */
const MOST_RESPONSE_LEVELS = 32;

function parsePattern(pattern: string): Pattern {
  const refusal = (problem: string): Error =>
    new TypeError(`The topic ${show(pattern)} cannot be used: ${problem}.`);
  if (typeof pattern !== 'string' || !isSendable(pattern))
    throw refusal('give 1 to 65,535 bytes of text, with no control character');
  if (pattern.startsWith('$share/')) throw refusal('name the group in the option share');
  const names = new Map<string, number>();
  const filter = pattern.split('/').map((level, at, levels) => {
    const name = /^\{([A-Za-z][\w-]*)\}$/.exec(level)?.[1];
    if (name === undefined) {
      if (level === '#' && at < levels.length - 1) throw refusal('# must come last');
      if (isWildcard(level) || !/[+#{}]/.test(level)) return level;
      throw refusal('a wildcard or a {name} must be a whole level, as in sensors/{device}/#');
    }
    if (names.has(name) || name === 'topic' || name === 'retained')
      throw refusal(`meta.${name} is taken, so choose another name`);
    names.set(name, at);
    return '+';
  });
  return { filter, names };
}

/** Sorts a name ahead of `+`, and `+` ahead of `#`, level by level from the left. */
function breadthOf({ filter }: Pattern): string {
  return filter.map((level) => ['+', '#'].indexOf(level) + 1).join('');
}

/** Which topics lead to which ids, and where an answer may go. */
export class Topics {
  readonly routes: readonly TopicRoute[];
  readonly #filters: readonly Levels[];
  readonly #responseFilters: readonly Levels[];

  constructor(topics: unknown, responseTopics: unknown = ['#']) {
    if (!isRecord(topics) || Object.keys(topics).length === 0)
      throw new TypeError("Give topics, as in { topics: { 'sensors/{device}': Reading } }.");
    if (!Array.isArray(responseTopics))
      throw new TypeError("Give responseTopics as a list, as in ['replies/#'].");
    const routes = new Map<string, TopicRoute>();
    for (const [pattern, target] of Object.entries(topics)) {
      const id = idOf(target);
      if (!isId(id))
        throw new TypeError(
          `The topic ${show(pattern)} leads to ${show(id)}: give an id or a definition.`,
        );
      const route = { ...parsePattern(pattern), pattern, id };
      const twin = routes.get(route.filter.join('/'));
      if (twin)
        throw new TypeError(
          `The topics ${show(twin.pattern)} and ${show(pattern)} match the same messages: keep one.`,
        );
      routes.set(route.filter.join('/'), route);
    }
    this.routes = [...routes.values()].sort((a, b) => breadthOf(a).localeCompare(breadthOf(b)));
    this.#filters = withoutOverlaps(this.routes.map(({ filter }) => filter));
    this.#responseFilters = responseTopics.map((each: string) => parsePattern(each).filter);
  }

  subscriptions(share: string | undefined): string[] {
    const prefix = share === undefined ? [] : ['$share', share];
    return this.#filters.map((filter) => [...prefix, ...filter].join('/'));
  }

  routeOf(topic: Levels): TopicRoute | undefined {
    return this.routes.find(({ filter }) => overlap(filter, topic));
  }

  isSubscribed(topic: Levels): boolean {
    return this.#filters.some((filter) => overlap(filter, topic));
  }

  /** Why the worker must not publish to a topic that a device chose, if so. */
  objectionTo(responseTopic: string): string | undefined {
    if (!isSendable(responseTopic) || /[+#]/.test(responseTopic))
      return 'it is empty, or has a wildcard or a control character';
    const levels = responseTopic.split('/');
    if (levels.length > MOST_RESPONSE_LEVELS) return `it has over ${MOST_RESPONSE_LEVELS} levels`;
    if (responseTopic.startsWith('$')) return "topics that start with $ are the broker's";
    if (this.routeOf(levels)) return 'the answer would come back as a message';
    if (this.#responseFilters.some((filter) => overlap(filter, levels))) return undefined;
    return 'responseTopics does not allow it';
  }
}
