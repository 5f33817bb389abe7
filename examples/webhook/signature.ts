import { createHmac, timingSafeEqual } from 'node:crypto';

/** The sender signed the bytes, so parsing them and writing them again would not do. */
export function isSigned(rawBody: Buffer, signature: unknown, secret: string): boolean {
  const digest = createHmac('sha256', secret).update(rawBody).digest('hex');
  const [expected, given] = [Buffer.from(`sha256=${digest}`), Buffer.from(String(signature))];
  return expected.length === given.length && timingSafeEqual(expected, given);
}
