import { MessageId, MessageListener, MessageType } from 'pigeonhole';

/** A controller made of functions: handlers by their ids, and `[event, listener]` pairs. */
export function controllerOf(handlers, listeners = [], options = {}) {
  class Made {}
  const add = (name, decorator, method) => {
    Made.prototype[name] = method;
    decorator(Made.prototype, name);
  };
  for (const [id, handler] of Object.entries(handlers)) add(id, MessageId(id), handler);
  listeners.forEach(([id, listener], index) => add(`on${index}`, MessageListener(id), listener));
  (MessageType(options) as any)(Made);
  return Made;
}
