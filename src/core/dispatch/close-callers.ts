import type { RunningMessage, RunningMessages } from './running-messages';

/**
 * The messages whose handlers are on the present stack, awaiting ones included, and those that
 * sent them. Following async context instead would slow every promise in the process.
 */
export async function closeCallers(
  running: RunningMessages,
  known?: RunningMessage,
): Promise<Set<RunningMessage>> {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 100;
  const { stack = '' } = new Error();
  Error.stackTraceLimit = stackTraceLimit;
  await Promise.resolve();
  const isOnStack = ({ route: { info } }: RunningMessage): boolean =>
    info !== undefined && stack.includes(`${info.controller}.${info.method} `);
  const callers = new Set(known ? [known] : running.list(isOnStack));
  for (const { sender } of callers) if (sender) callers.add(sender);
  return callers;
}
