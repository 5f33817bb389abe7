import { failure, MessageError, success } from 'pigeonhole';

class Describer {
  #prefix = 'got';
  welcome({ user }) {
    return `${this.#prefix} ${user}`;
  }
  failure(error) {
    return error;
  }
}

test('accept calls the method of the kind, or success, or failure', () => {
  expect(success({ kind: 'welcome', user: 'ada' } as const).accept(new Describer())).toBe(
    'got ada',
  );
  expect(failure('NO', 'Not now', 5).accept(new Describer()).toJSON()).toEqual({
    code: 'NO',
    message: 'Not now',
    data: 5,
  });
  for (const value of [null, undefined, 0, { kind: 'welcome' }, { kind: 5 }]) {
    expect(success(value).accept({ success: (each) => [each], failure: () => 'failed' })).toEqual([
      value,
    ]);
  }
});

test.each([
  'failure',
  'constructor',
  'toString',
  '__proto__',
  '__defineGetter__',
  'valueOf',
  'other',
])('the kind %p from outside reaches no method as a value', (kind) => {
  const response: any = success({ kind });
  expect(response.accept({ success: () => 'success', failure: () => 'failure' })).toBe('success');
  const error = response.accept(new Describer());
  expect(error).toBeInstanceOf(MessageError);
  expect(error.message).toContain(`no method for the kind "${kind}"`);
});

test('unwrap gives the value or throws the error', () => {
  const error = new MessageError('NO');
  expect(success(0).unwrap()).toBe(0);
  expect(() => failure(error).unwrap()).toThrow(error);
  expect(() => failure(new Error('plain') as any)).toThrow('give it a code or a MessageError');
});

test("another copy of the package makes errors that count as ours, and a subclass's test stays its own", () => {
  let other;
  jest.isolateModules(() => (other = require('pigeonhole')));
  class Special extends MessageError {}
  expect(other.MessageError).not.toBe(MessageError);
  expect(new other.MessageError('NO')).toBeInstanceOf(MessageError);
  expect([
    new Special('NO') instanceof Special,
    new MessageError('NO') instanceof Special,
    (null as any) instanceof MessageError,
  ]).toEqual([true, false, false]);
});
