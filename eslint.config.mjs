import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** Imports point one way, toward the core: each folder lists the others that it may use. */
const LAYERS = [
  {
    folder: 'core',
    uses: [],
    packages: ['@standard-schema/spec', 'reflect-metadata', 'cockatiel'],
  },
  { folder: 'pipeline', uses: ['core'], packages: ['@standard-schema/spec'] },
  { folder: 'otel', uses: ['core'], packages: ['@opentelemetry/api'] },
  {
    folder: 'loading',
    uses: ['core'],
    packages: ['node:', 'glob', 'chokidar', 'tsx', 'typescript'],
  },
  {
    folder: 'wire',
    uses: ['core'],
    packages: ['node:', 'ws', 'msgpackr', 'cockatiel', '@standard-schema/spec'],
  },
  { folder: 'brokers', uses: ['core', 'wire'], packages: ['node:', '@nats-io', 'mqtt'] },
  {
    folder: 'cli',
    uses: ['index', 'core', 'loading', 'wire', 'brokers'],
    packages: ['node:', 'commander', 'chokidar', 'ws'],
  },
];

/** The same within the core. `shared` stands for the files that lie in `core/` itself. */
const CORE_PARTS = {
  messages: [],
  shared: ['messages'],
  registry: ['messages', 'shared'],
  rooms: ['messages', 'shared'],
  streams: ['messages', 'shared'],
  scopes: ['messages', 'shared', 'registry'],
  policies: ['messages', 'shared', 'registry', 'streams'],
  dispatch: ['messages', 'shared', 'registry', 'rooms', 'streams', 'scopes', 'policies'],
};

const message = 'Imports point toward core/messages: see docs/architecture.md.';

function importRules({ folder, uses, packages }, files = `src/${folder}/**`, more = []) {
  const others = ['index', ...LAYERS.map((layer) => layer.folder)].filter(
    (name) => name !== folder && !uses.includes(name),
  );
  const allowed = packages.map((name) => (name.endsWith(':') ? name : `${name}(?:/|$)`));
  const patterns = [
    `^(?:\\.\\./)+(?:${others.join('|')})(?:[/.]|$)`,
    `^(?!${['\\.', ...allowed].join('|')})`,
    ...more,
  ].map((regex) => ({ regex, message }));
  const nodeGlobals = packages.includes('node:') ? [] : ['process', 'Buffer', 'setImmediate'];
  return {
    files: [files],
    rules: {
      'no-restricted-imports': ['error', { patterns }],
      'no-restricted-globals': ['error', ...nodeGlobals],
    },
  };
}

function coreImportRules([part, uses]) {
  const allowed = uses.map((name) => (name === 'shared' ? '[\\w-]+$' : `${name}/`));
  const unless = allowed.map((each) => `(?!${each})`).join('');
  return part === 'shared'
    ? importRules(LAYERS[0], 'src/core/*.ts', [`^\\./${unless}.*/`])
    : importRules(LAYERS[0], `src/core/${part}/**`, [`^\\.\\./${unless}`]);
}

export default defineConfig(
  globalIgnores(['dist', '**/node_modules', 'bench/.generated']),
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['**/*.{ts,mts,cts}'], extends: [typescript.configs.recommended] },
  {
    files: ['{src,controllers,examples,plugins}/**/*.ts', 'src/**/*.mts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: {
      parserOptions: {
        project: ['tsconfig.json', 'tsconfig.example.json', 'src/cli/dev/page/tsconfig.json'],
      },
    },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
  LAYERS.map((layer) => importRules(layer)),
  Object.entries(CORE_PARTS).map(coreImportRules),
  {
    files: ['test/**', 'bench/**'],
    languageOptions: { globals: globals.jest },
    rules: {
      '@typescript-eslint/no-explicit-any': 'off',
      '@typescript-eslint/no-require-imports': 'off',
    },
  },
);
