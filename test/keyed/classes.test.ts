// Runs in both decorator modes, each with and without useDefineForClassFields.
import {
  defineMessage,
  defineStream,
  FrontController,
  MessageId,
  MessageListener,
  MessageType,
  Stored,
} from 'pigeonhole';
import { codeOf, startupError } from '../support/front';
import { keyedStore, valueOf } from '../support/keyed';
import { describeOn, query, SQL } from '../support/stores';
import { gate, until } from '../support/waiting';

const table = { scope: 'keyed', name: 'table', key: ({ table }: any) => table } as const;
const OAK = { table: 'oak' };

@MessageType(table)
class Table {
  @Stored players: string[] = [];
  @Stored private matches = 21;
  @Stored winner?: string;
  @Stored() accessor rule: string | undefined = 'last wins';
  visits = 0;
  seenAtInit;

  onInit() {
    this.seenAtInit = this.matches;
  }

  @MessageId('set') set({ fields }) {
    Object.assign(this, fields);
  }

  @MessageId('look') look() {
    const { players, matches, winner, rule, seenAtInit } = this;
    return { players, matches, winner, rule, seenAtInit, visits: ++this.visits };
  }

  @MessageId('clear') clear({ fails }, { forget }) {
    forget();
    if (fails) throw new Error('No');
  }

  @MessageListener('left') left({ player }) {
    this.players = this.players.filter((each) => each !== player);
  }
}

const NEW = { players: [], matches: 21, rule: 'last wins', seenAtInit: 21, visits: 1 };

describeOn(SQL, (kind) => {
  async function tables(options = {}) {
    const place = await keyedStore(kind);
    const { front, errors } = await place.open([Table], options);
    const set = (fields, table: any = 'oak') => front.dispatch('set', { table, fields });
    const look = (table: any = 'oak') => valueOf(front.dispatch('look', { table }));
    return { ...place, front, errors, set, look };
  }

  test('stored fields outlive the front controller, are set before onInit, and are all that does', async () => {
    const { front, open, set } = await tables();
    await set({ players: ['ada', 'bob'], matches: 18, winner: 'ada', visits: 9 });
    await front.publish('left', { ...OAK, player: 'bob' });
    expect(front.routes()[0]).toMatchObject({ scope: 'request', keyed: 'table' });
    await front.close();
    const next = (await open([Table])).front;
    const saved = { players: ['ada'], matches: 18, winner: 'ada', seenAtInit: 18 };
    expect(await valueOf(next.dispatch('look', OAK))).toEqual({ ...NEW, ...saved });
    expect(await valueOf(next.dispatch('look', { table: 'elm' }))).toEqual(NEW);
  });

  test('a field keeps each kind of value, undefined too', async () => {
    const { set, look } = await tables();
    const players = [
      new Date(5),
      7n,
      new Map([['a', new Set([Buffer.from('b')])]]),
      { $tag: '\0' },
    ];
    await set({ players, rule: undefined, winner: null });
    const seen = await look();
    expect([seen.players, seen.rule, seen.winner]).toEqual([players, undefined, null]);
    await set({ winner: undefined });
    expect((await look()).winner).toBeUndefined();
  });

  test("1 and '1' are one key, and any two texts are two", async () => {
    const { set, look } = await tables();
    const keys = [
      '',
      "a'\\",
      'a\0b',
      'a\0c',
      '\ud800',
      '\ud801',
      `${'k'.repeat(5000)}1`,
      `${'k'.repeat(5000)}2`,
    ];
    await Promise.all([
      set({ matches: -1 }, 1),
      ...keys.map((key, matches) => set({ matches }, key)),
    ]);
    const seen = await Promise.all(['1', ...keys].map((key) => look(key)));
    expect(seen.map(({ matches }) => matches)).toEqual([-1, ...keys.keys()]);
  });

  test('a message that changes no field writes no state', async () => {
    const place = await tables();
    await place.set({ matches: 21 });
    expect(await place.states()).toEqual({});
    await place.set({ matches: 20 });
    await query(place, 'UPDATE @states SET saved = 5 RETURNING 1');
    await Promise.all([place.look(), place.set({ matches: 20, players: [] })]);
    expect(await query(place, 'SELECT count(*) AS rows FROM @states WHERE saved = 5')).toEqual([
      { rows: kind === 'SQLite' ? 1 : '1' },
    ]);
  });

  test('forget deletes the state, if the message succeeds', async () => {
    const { front, set, look, states } = await tables();
    await set({ matches: 3 });
    await front.dispatch('clear', { ...OAK, fails: true });
    expect((await look()).matches).toBe(3);
    expect((await Promise.all([front.dispatch('clear', OAK), look()]))[1]).toEqual(NEW);
    expect(await states()).toEqual({});
  });

  test('a container makes each instance, and one that gives the same twice is refused', async () => {
    let shared = undefined;
    const resolve = async (type) => shared ?? Object.assign(new type(), { visits: 10 });
    const { set, look, errors } = await tables({ resolve });
    await set({ matches: 4 });
    expect(await look()).toMatchObject({ matches: 4, visits: 11 });
    shared = new Table();
    expect([await set({}), await set({}, 'elm')].map(codeOf)).toEqual(['OK', 'INTERNAL']);
    expect(errors).toMatchObject([
      { message: expect.stringContaining('make a new one each time') },
    ]);
  });

  test("a subclass stores its ancestors' fields too, under its own name", async () => {
    const DEFAULTS = ['free'];
    abstract class Tagged {
      @Stored tags = DEFAULTS;
    }
    @MessageType({ ...table, name: 'first' })
    class First extends Tagged {
      @Stored count = 0;
      @MessageId('first') add() {
        return [this.tags.push('x'), ++this.count];
      }
    }
    @MessageType({ ...table, name: 'second' })
    class Second extends First {
      @Stored count = 100;
      @MessageId('second') add() {
        return super.add();
      }
    }
    const { front } = await (await keyedStore(kind)).open([First, Second]);
    const answers = [];
    for (const id of ['first', 'second', 'first', 'second'])
      answers.push(await valueOf(front.dispatch(id, OAK)));
    expect(answers).toEqual([
      [2, 1],
      [2, 101],
      [3, 2],
      [3, 102],
    ]);
    expect(DEFAULTS).toEqual(['free']);
  });

  test('a reload keeps the line and the state: a new field starts afresh, and a dropped one is kept', async () => {
    const [place, slow] = [await keyedStore(kind), gate()];
    let hasStarted = false;
    @MessageType(table)
    class Old {
      @Stored moves = 0;
      @Stored dropped = 'old';
      @MessageId('move') async move() {
        hasStarted = true;
        await slow.opened;
        return ++this.moves;
      }
    }
    @MessageType(table)
    class Renamed {
      @Stored added = 'new';
      @Stored moves = 0;
      @MessageId('move') move() {
        return [++this.moves, this.added];
      }
    }
    const { front } = await place.open([]);
    await front.mount('game', [Old]);
    const answers = [front.dispatch('move', OAK), front.dispatch('move', OAK)];
    await until(() => hasStarted);
    await front.mount('game', [Renamed]);
    answers.push(front.dispatch('move', OAK));
    slow.open();
    expect(await Promise.all(answers.map(valueOf))).toEqual([1, 2, [3, 'new']]);
    expect(await place.states()).toEqual({ oak: { moves: 3, dropped: 'old', added: 'new' } });
  });

  test('a missing key, and a value that cannot be stored, fail their message and name the field', async () => {
    const { front, set, errors, states } = await tables();
    for (const payload of [undefined, {}, { table: null }, { table: 1.5 }, { table: ['oak'] }]) {
      const { error }: any = await front.dispatch('look', payload);
      expect([error.code, error.data.issues[0].path]).toEqual(['INVALID_PAYLOAD', ['table']]);
    }
    expect(codeOf(await set({ matches: 1, players: [new URL('a:b')] }))).toBe('INTERNAL');
    expect(errors).toMatchObject([
      { message: expect.stringMatching(/^Table.players.0 is an instance of URL/) },
    ]);
    expect(await set({ winner: 'w'.repeat(2 ** 20) })).toMatchObject({
      error: { code: 'TOO_LARGE', message: expect.stringContaining('keep less in winner') },
    });
    expect(await states()).toEqual({});
  });

  test('a payload that is the key itself is to blame for a bad one', async () => {
    @MessageType({ scope: 'keyed', name: 'door', key: (id: string) => id })
    class Door {
      @Stored knocks = 0;
      @MessageId('knock') knock() {}
    }
    const { front, errors } = await (await keyedStore(kind)).open([Door]);
    for (const payload of [undefined, 1.5, {}]) {
      const { error }: any = await front.dispatch('knock', payload);
      expect([error.code, error.data.issues[0].path]).toEqual(['INVALID_PAYLOAD', []]);
    }
    expect(errors).toEqual([]);
  });

  test('an object with no prototype keeps none, so any name is safe in it', async () => {
    @MessageType({ scope: 'keyed', name: 'words', key: () => 1 })
    class Words {
      @Stored counts = Object.create(null);
      @MessageId('count') count(word) {
        return (this.counts[word] = (this.counts[word] ?? 0) + 1);
      }
    }
    const { front } = await (await keyedStore(kind)).open([Words]);
    const words = ['constructor', '__proto__', '$tag', '__proto__', 'constructor'];
    const counts = words.map((word) => valueOf(front.dispatch('count', word)));
    expect(await Promise.all(counts)).toEqual([1, 1, 1, 2, 2]);
  });

  test('a full key that a new field takes past the limit can still be read and trimmed', async () => {
    const { set, open } = await tables();
    await valueOf(set({ winner: 'w'.repeat(2 ** 20 - 100) }));
    @MessageType(table)
    class Later {
      @Stored winner?: string;
      @Stored rules = 'r'.repeat(200);
      @MessageId('keep') keep({ length }) {
        return (this.winner = this.winner.slice(0, length)).length;
      }
    }
    const { front } = await open([Later]);
    const keep = (length) => front.dispatch('keep', { table: 'oak', length });
    expect(await valueOf(keep(Infinity))).toBe(2 ** 20 - 100);
    expect([codeOf(await keep(-1)), await valueOf(keep(5))]).toEqual(['TOO_LARGE', 5]);
  });

  test('the key may be what a before hook has found out, and one that is missing then is reported', async () => {
    const Add = defineMessage<void, number>('add');
    @MessageType({ scope: 'keyed', name: 'cart', key: (_, { state }) => state.user as string })
    class Cart {
      @Stored items = 0;
      @MessageId(Add) add() {
        return ++this.items;
      }
    }
    const hooks = [{ before: async ({ state, meta }) => void (state.user = await meta.user) }];
    const { front, errors } = await (await keyedStore(kind)).open([Cart], { hooks });
    const answers = await Promise.all(
      ['ada', 'bob', 'ada'].map((user) => front.dispatch(Add, undefined, { meta: { user } })),
    );
    expect(answers.map((each) => each.unwrap())).toEqual([1, 1, 2]);
    expect(codeOf(await front.dispatch(Add))).toBe('INTERNAL');
    expect(errors[0].message).toMatch(/key of "cart" is undefined.*state\.user/s);
  });

  test('two classes with one name stop start-up, and a mount', async () => {
    @MessageType(table)
    class Rival {
      @Stored count = 0;
      @MessageId('one') one() {}
      @MessageId('two') two() {}
    }
    const place = await tables();
    for (const starting of [
      () => place.open([Table, Rival]),
      () => place.front.mount('rival', [Rival]),
    ])
      expect((await startupError(starting())).problems).toMatchObject([
        { controller: 'Rival', message: 'The state "table" already has a controller: Table.' },
      ]);
  });
});

describe('start-up', () => {
  const problemsOf = async (type) =>
    (await startupError(FrontController.create({ controllers: [type] }))).problems.map(
      ({ message }) => message,
    );

  test('a keyed controller with no store is told once', async () => {
    expect(await problemsOf(Table)).toEqual(['A keyed controller needs a store.']);
  });

  test('@Stored needs this scope, and this scope needs @Stored, a name and a key', async () => {
    @MessageType
    class Singleton {
      @Stored count = 0;
    }
    @MessageType({ scope: 'request' })
    class Heir extends Singleton {}
    @MessageType({ scope: 'keyed', key: 'table' } as any)
    class Bare {}
    expect(await problemsOf(Singleton)).toEqual([
      '@Stored is on count, but the scope "singleton" stores nothing.',
    ]);
    expect(await problemsOf(Heir)).toEqual([
      '@Stored is on count, but the scope "request" stores nothing.',
    ]);
    expect(await problemsOf(Bare)).toEqual([
      "The keyed controller's name is undefined.",
      'The keyed controller\'s key is "table".',
      'The keyed controller has no stored field.',
    ]);
  });

  test('@Stored is for the fields of an instance', async () => {
    const [anywhere, symbol]: any = [Stored, Symbol('hidden')];
    @anywhere
    @MessageType(table)
    class Misplaced {
      @Stored good = 0;
      @anywhere static shared = 0;
      @anywhere [symbol] = 0;
      @anywhere method() {}
      @anywhere get computed() {
        return 0;
      }
    }
    const places = (await problemsOf(Misplaced)).map(
      (each) => /^@Stored is on ([^,.]+)/.exec(each)[1],
    );
    expect(places.sort()).toEqual(['Symbol(hidden)', 'a class', 'computed', 'method', 'shared']);
  });

  // With experimentalDecorators, the compiler itself refuses it.
  if (globalThis.DECORATOR_MODE === 'standard')
    test('@Stored on a #private field is refused', async () => {
      @MessageType(table)
      class Secret {
        @Stored open = 0;
        @(Stored as any) #count = 0;
        count = () => this.#count;
      }
      expect(await problemsOf(Secret)).toEqual(['@Stored is on #count, a private field.']);
    });

  test('a stream is refused', async () => {
    @MessageType(table)
    class Streaming {
      @Stored count = 0;
      @MessageId('generator') async *first() {}
      @MessageId(defineStream('defined')) second(): any {}
    }
    expect(
      (await problemsOf(Streaming)).filter((each) => each.includes('cannot give a stream')),
    ).toHaveLength(2);
  });
});
