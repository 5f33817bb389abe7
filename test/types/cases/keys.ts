import { MessageId, MessageType, RateLimit, Serial, type Context } from 'pigeonhole';

interface Move {
  game: string;
  table: number;
  seat?: string;
  board: { size: number };
}

@MessageType
export class Games {
  @MessageId('good')
  @Serial((move: Move) => move.game)
  @Serial((move: Move) => move.seat)
  @Serial((move: Move) => move.board)
  @Serial((_, { session }: Context) => session?.user)
  @RateLimit({ limit: 1, per: 1, key: (move: Move) => move.table })
  good(): void {}

  @MessageId('bad')
  // @ts-expect-error a list equals no other
  @Serial((move: Move) => [move.game, move.table])
  // @ts-expect-error nor does a tuple
  @RateLimit({ limit: 1, per: 1, key: (move: Move) => [move.game] as const })
  // @ts-expect-error nor a promise
  @Serial(async (move: Move) => move.game)
  // @ts-expect-error without its return, all keys would be one
  @Serial((move: Move) => {
    void move.game;
  })
  bad(): void {}
}
