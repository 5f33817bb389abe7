// What passes between the command and its page. Both import these types, and nothing else of each other.

export interface RouteView {
  id: string | number;
  kind: 'call' | 'stream' | 'event';
  handler: string;
  /** Its file, scope, hooks and so on, each under a label. */
  facts: Record<string, string>;
  schemas: Record<string, unknown>;
  /** JSON that is made from the input's schema. */
  sample: string;
}

export interface StepView {
  kind: string;
  name: string;
  /** Milliseconds, without the steps inside it. */
  time: number;
  refused: boolean;
}

export interface Snapshot {
  text: string;
  /** Whether `text` is the whole value as JSON, so that it can be sent again. */
  isExact: boolean;
}

export interface Entry {
  serial: number;
  at: number;
  kind: RouteView['kind'] | 'push';
  id: string | number;
  /** A transport, or else `broker`, `nested` or `local`. */
  via: string;
  payload: Snapshot;
  connection?: string | undefined;
  meta?: Snapshot | undefined;
  handler?: string | undefined;
  /** `ok`, `running`, `sent` or an error's code. */
  outcome: string;
  result?: string;
  time?: number;
  steps: StepView[];
  items?: { count: number; last: string[] };
}

export interface AppView {
  addresses: string[];
  routes: RouteView[];
  problems: string[];
}

export interface PresenceView {
  connectionCount: number;
  connections: { id: string; transport: string; rooms: string[] }[];
  roomCount: number;
  rooms: { name: string; members: number }[];
}

export interface AnswerView {
  lines: string[];
  isRunning: boolean;
}

export interface Update {
  app?: AppView | undefined;
  presence: PresenceView;
  answer: AnswerView;
  /** Those that have changed since the last update. */
  entries: Entry[];
  total: number;
  /** How many entries are kept. */
  capacity: number;
}

export interface Sending {
  type: 'send';
  id: string | number;
  kind: RouteView['kind'];
  payload?: unknown;
  meta?: Record<string, string> | undefined;
  /** For `authenticate`. A change of either makes another connection. */
  headers?: Record<string, string> | undefined;
  query: string;
}

/** The page asks for each update, so a slow one is never sent more than it can draw. */
export type Command = Sending | { type: 'stop' } | { type: 'next' };
