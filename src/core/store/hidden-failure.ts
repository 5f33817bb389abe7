import { isMessageError, MessageError } from '../messages/message-error';
import { throttled, type Report } from '../report';

/** What a handler lets through reaches its caller, who is not to learn where the store is. `onError` is told. */
export function storeFailureHider(report: Report): (error: unknown) => unknown {
  const warn = throttled(report);
  return (error) => {
    if (!isMessageError(error) || (error.code !== 'UNAVAILABLE' && error.code !== 'TIMEOUT'))
      return error;
    warn('store', () => `A handler cannot use the store. ${error.message}`);
    const message =
      error.code === 'TIMEOUT'
        ? 'The store did not answer, and may or may not have the change'
        : 'The store is not available';
    return new MessageError(error.code, message, undefined, { cause: error });
  };
}
