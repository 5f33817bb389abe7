import { Connected, defineMessage, MessageId, MessageListener, MessageType } from 'pigeonhole';
import type { Context, ParsedOf } from 'pigeonhole';
import { z } from 'zod';

const BootNotification = defineMessage('BootNotification', {
  input: z.object({ chargePointVendor: z.string().max(20), chargePointModel: z.string().max(20) }),
});

@MessageType
export class CentralSystem {
  /** Each charging point has a room to itself, so any process can reach it by its name. */
  @MessageListener(Connected)
  enter(_: unknown, { connection, session }: Context): void {
    connection?.join(session?.point as string);
  }

  @MessageId(BootNotification)
  boot(device: ParsedOf<typeof BootNotification>, { session }: Context): object {
    console.log(`${session?.point as string} has booted: ${JSON.stringify(device)}`);
    return { status: 'Accepted', interval: 300, ...this.heartbeat() };
  }

  @MessageId('Heartbeat')
  heartbeat(): object {
    return { currentTime: new Date().toISOString() };
  }
}
