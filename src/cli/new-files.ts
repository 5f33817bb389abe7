/** What a new project takes from this package's own package.json. */
export interface Manifest {
  name: string;
  version: string;
  devDependencies: Record<string, string>;
  optionalDependencies: Record<string, string>;
}

const MESSAGES = `import { defineMessage } from 'pigeonhole';
import { z } from 'zod';

export const Greet = defineMessage('greet', {
  input: z.object({ name: z.string().min(1) }),
  output: z.string(),
});
`;

const CONTROLLER = `import { MessageId, MessageType, type ParsedOf } from 'pigeonhole';
import { Greet } from '../messages.js';

@MessageType
export class Greeter {
  @MessageId(Greet)
  greet({ name }: ParsedOf<typeof Greet>): string {
    return \`Hello, \${name}!\`;
  }
}
`;

const TEST = `import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { FrontController } from 'pigeonhole';
import { Greeter } from './controllers/greeter.js';
import { Greet } from './messages.js';

const front = await FrontController.create({ controllers: [Greeter] });
after(() => front.close());

test('greets by name', async () => {
  const response = await front.dispatch(Greet, { name: 'world' });
  assert.equal(response.unwrap(), 'Hello, world!');
});

test('refuses an empty name', async () => {
  const response = await front.dispatch(Greet, { name: '' });
  assert.equal(response.ok, false);
});
`;

const json = (value: object): string => `${JSON.stringify(value, undefined, 2)}\n`;

/** The files of a new project, by their paths. `packed` is the path of the package's own file. */
export function projectFiles(name: string, packed: string, own: Manifest): Record<string, string> {
  const tested = (...names: string[]): object =>
    Object.fromEntries(
      names.map((each) => [each, own.devDependencies[each] ?? own.optionalDependencies[each]]),
    );
  return {
    'package.json': json({
      name,
      private: true,
      type: 'module',
      scripts: {
        dev: 'pigeonhole dev controllers --resume 30000',
        start: 'pigeonhole serve controllers --listen ws://:4000 --resume 30000',
        test: 'tsc && tsx --test greeter.test.ts',
      },
      dependencies: { pigeonhole: `file:${packed}`, ...tested('zod') },
      devDependencies: tested('@types/node', 'tsx', 'typescript'),
    }),
    'tsconfig.json': json({
      compilerOptions: {
        target: 'es2022',
        module: 'nodenext',
        types: ['node'],
        strict: true,
        skipLibCheck: true,
        noEmit: true,
      },
    }),
    '.gitignore': 'node_modules/\n.pigeonhole/\n',
    'messages.ts': MESSAGES,
    'controllers/greeter.ts': CONTROLLER,
    'greeter.test.ts': TEST,
  };
}
