import { relative } from 'node:path';
import type { RouteInfo } from '../../core/messages/context';
import type { HooksSource } from '../../core/registry/hooks';
import type { Registration } from '../../core/registry/registry';
import { jsonSchemaOf } from '../../wire/server/openrpc';
import type { RouteView } from './feed';
import { sampleOf } from './sample';

export function kindOf({ listener, stream }: RouteInfo): RouteView['kind'] {
  return listener ? 'event' : stream ? 'stream' : 'call';
}

/** The name of their class, or else of a function of theirs that has one of its own. */
export function hooksName(hooks: HooksSource): string {
  const functions =
    typeof hooks === 'function'
      ? [hooks]
      : [hooks.constructor, ...(Object.values(hooks) as unknown[])];
  const names = functions.map((each) => (typeof each === 'function' ? each.name : ''));
  return (
    names.find((name) => !['', 'Object', 'around', 'before', 'after'].includes(name)) ?? 'hooks'
  );
}

export function routeView(route: Registration, globalHooks: readonly HooksSource[]): RouteView {
  const { info, schemas, rules, policies } = route;
  const input = jsonSchemaOf(schemas[0], 'input');
  const facts = {
    File: info.file && relative('.', info.file),
    Scope: info.keyed === undefined ? info.scope : `keyed, as ${info.keyed}`,
    Access: info.internal && 'internal: no client can send it',
    Validation: [
      ...schemas.map((schema) => schema['~standard'].vendor),
      ...rules.map(() => 'a rule'),
    ].join(', '),
    Hooks: [...globalHooks, ...route.classHooks, ...route.methodHooks].map(hooksName).join(', '),
    Policies: policies.map(({ name = 'Policy' }) => name).join(', '),
  };
  return {
    id: info.id,
    kind: kindOf(info),
    handler: `${info.controller}.${info.method}`,
    facts: Object.fromEntries(
      Object.entries(facts).flatMap(([label, text]) => (text ? [[label, text]] : [])),
    ),
    schemas: {
      Input: input,
      Output: jsonSchemaOf(route.output, 'output'),
      Item: jsonSchemaOf(route.item, 'output'),
    },
    sample: input ? JSON.stringify(sampleOf(input), undefined, 2) : '',
  };
}
