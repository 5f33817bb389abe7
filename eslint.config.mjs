import { dirname, join } from 'node:path';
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
  { folder: 'bundled', uses: ['index', 'wire'], packages: [] },
  { folder: 'stores', uses: ['core'], packages: ['node:', 'croner', 'libsql', 'pg'] },
  { folder: 'brokers', uses: ['core', 'wire'], packages: ['node:', '@nats-io', 'mqtt'] },
  {
    folder: 'cli',
    uses: ['index', 'core', 'loading', 'wire', 'stores', 'brokers'],
    packages: ['node:', 'commander', 'chokidar', 'ws'],
  },
];

/** The same within the core and the wire, where each folder may use those that stand before it. */
const CORE_FOLDERS = [
  'messages',
  '',
  'registry',
  'rooms',
  'streams',
  'scopes',
  'policies',
  'store',
  'dispatch/invocation',
  'jobs',
  'dispatch/steps',
  'keyed',
  'dispatch/routes',
  'dispatch',
];

const WIRE_FOLDERS = [
  'framing',
  '',
  'protocols',
  'protocols/message-pack',
  'calls',
  'connection',
  'resume',
  'transports',
  'client',
  'server/admission',
  'server/http',
  'server/listeners',
  'server',
];

const FOLDERS = [
  ...CORE_FOLDERS.map((name) => join(import.meta.dirname, 'src/core', name)),
  ...WIRE_FOLDERS.map((name) => join(import.meta.dirname, 'src/wire', name)),
];

const message = 'Imports point toward core/messages: see docs/architecture.md.';

function importRules({ folder, uses, packages }) {
  const others = ['index', ...LAYERS.map((layer) => layer.folder)].filter(
    (name) => name !== folder && !uses.includes(name),
  );
  const allowed = packages.map((name) => (name.endsWith(':') ? name : `${name}(?:/|$)`));
  const patterns = [
    `^(?:\\.\\./)+(?:${others.join('|')})(?:[/.]|$)`,
    `^(?!${['\\.', ...allowed].join('|')})`,
  ].map((regex) => ({ regex, message }));
  const nodeGlobals = packages.includes('node:') ? [] : ['process', 'Buffer', 'setImmediate'];
  return {
    files: [`src/${folder}/**`],
    rules: {
      'no-restricted-imports': ['error', { patterns }],
      'no-restricted-globals': ['error', ...nodeGlobals],
    },
  };
}

const folderOrder = {
  create(context) {
    const folder = dirname(context.filename);
    const allowed = FOLDERS.slice(0, FOLDERS.indexOf(folder) + 1);
    const check = ({ source }) => {
      const target = source?.value?.startsWith('.') && dirname(join(folder, source.value));
      if (target && !allowed.includes(target)) context.report({ node: source, message });
    };
    return {
      'ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration': check,
    };
  },
};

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
        project: [
          'tsconfig.json',
          'tsconfig.browser.json',
          'tsconfig.example.json',
          'src/cli/dev/page/tsconfig.json',
        ],
      },
    },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
  LAYERS.map(importRules),
  {
    files: ['src/{core,wire}/**'],
    plugins: { local: { rules: { 'folder-order': folderOrder } } },
    rules: { 'local/folder-order': 'error' },
  },
  {
    files: ['test/**', 'bench/**'],
    languageOptions: { globals: globals.jest },
    rules: {
      '@typescript-eslint/no-explicit-any': 'off',
      '@typescript-eslint/no-require-imports': 'off',
    },
  },
);
