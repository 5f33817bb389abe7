import { failure, type Hooks, type MessageContext } from 'pigeonhole';

export function userOf(context: MessageContext): string | undefined {
  return context.session?.user as string | undefined;
}

/** An around hook, so that a stranger is turned away before the payload is even looked at. */
export const requireSignIn: Hooks = {
  around: (context, next) => (userOf(context) ? next() : failure('SIGNED_OUT', 'Sign in first')),
};
