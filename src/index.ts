export { After, Around, Before, Use, Validate } from './core/registry/decorators';
export { Internal, MessageId, MessageListener, MessageType } from './core/registry/decorators';
export { Stored } from './core/registry/keyed';
export { FrontController, type FrontControllerOptions } from './core/dispatch/front-controller';
export type { Context, MessageContext, RouteInfo, Scope, Session } from './core/messages/context';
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
} from './core/messages/definition';
export type { Dispatcher, DispatchOptions, StreamingDispatcher } from './core/messages/dispatcher';
export type { Hooks } from './core/registry/hooks';
export type { Id } from './core/messages/id';
export type { Issue } from './core/messages/schema';
export type { Awaitable } from './core/messages/thenable';
export { defineStage } from './pipeline/define-stage';
export { Pipeline } from './pipeline/pipeline';
export { PipelineError } from './pipeline/pipeline-error';
export type { End, Stage, StageContext } from './pipeline/stage';
export { Policy } from './core/policies/cockatiel';
export { RateLimit } from './core/policies/rate-limit';
export { Serial } from './core/policies/serial';
export { Connected, Disconnected, type Connection } from './core/messages/connection';
export type { Presence, Rooms } from './core/messages/rooms';
export { Retry } from './core/policies/retry';
export type { RetryOptions } from './core/policies/retry';
export { Timeout } from './core/policies/timeout';
export { StartupError, type StartupProblem } from './core/registry/startup-error';
export type { ErrorCode } from './core/messages/message-error';
export { MessageError } from './core/messages/message-error';
export {
  failure,
  success,
  type FailureResponse,
  type MessageResponse,
  type SuccessResponse,
} from './core/messages/response';
export type { Visitor } from './core/messages/response';
export { Job, Schedule } from './core/jobs/decorators';
export { JobDied, type DeadLetter, type Jobs } from './core/messages/jobs';
