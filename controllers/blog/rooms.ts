/** The room of every signed-in connection. */
export const EVERYONE = 'everyone';

/** The room of one user's connections: they may have several pages open, on several servers. */
export const roomOf = (user: string): string => `user:${user}`;
