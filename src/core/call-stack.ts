/**
 * The functions on the stack, and those that await them. After an `await`, only the latter are left.
 * Following async context instead would slow every promise in the process.
 */
export function callStack(): { has(name: string): boolean } {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 100;
  const { stack = '' } = new Error();
  Error.stackTraceLimit = stackTraceLimit;
  // A compiler may have put an underscore before a class's name.
  return { has: (name) => stack.includes(` ${name} `) || stack.includes(`_${name} `) };
}
