export { After, Around, Before, Use, Validate } from './core/decorators';
export { Internal, MessageId, MessageListener, MessageType } from './core/decorators';
export { FrontController, type FrontControllerOptions } from './core/front-controller';
export type { MessageContext, RouteInfo, Scope, Session } from './core/message-context';
export {
  defineMessage,
  defineStream,
  type ItemOf,
  type MessageDefinition,
  type ParsedOf,
  type PayloadOf,
  type ResultOf,
  type StreamDefinition,
  type Target,
} from './core/definition';
export type { Dispatcher, DispatchOptions, StreamingDispatcher } from './core/dispatcher';
export type { Hooks } from './core/message-context';
export type { Id } from './core/id';
export type { Issue } from './core/schema';
export type { Awaitable } from './core/thenable';
export { defineStage } from './pipeline/define-stage';
export { Pipeline } from './pipeline/pipeline';
export { PipelineError } from './pipeline/pipeline-error';
export type { End, Stage, StageContext } from './pipeline/stage';
export { Policy } from './core/policies/cockatiel';
export { RateLimit } from './core/policies/rate-limit';
export { Serial } from './core/policies/serial';
export { Connected, Disconnected, type Connection } from './core/connection';
export type { Rooms } from './core/rooms';
export { Retry } from './core/policies/retry';
export type { RetryOptions } from './core/policies/retry';
export { Timeout } from './core/policies/timeout';
export { StartupError, type StartupProblem } from './core/startup-error';
export type { ErrorCode } from './core/message-error';
export { MessageError } from './core/message-error';
export {
  failure,
  success,
  type FailureResponse,
  type MessageResponse,
  type SuccessResponse,
} from './core/response';
export type { Visitor } from './core/response';
