import type { FrameListener, LinkEvents } from '../connection/link';

export type Listener = FrameListener & LinkEvents;

function ignore(): void {}

/** Hears nothing, as of a socket that has been given up. Others are built on it. */
export const DEAF: Listener = {
  owesAnswers: false,
  onFrame: ignore,
  onOversized: ignore,
  onBurden: ignore,
  onDrain: ignore,
  onInputEnd: ignore,
  onBadInput: ignore,
  cutOff: ignore,
  fail: ignore,
  onClosed: ignore,
};
