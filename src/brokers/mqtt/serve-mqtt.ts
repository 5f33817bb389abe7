import { closeTimeout, Deadline, finishesWithin } from '../../core/deadline';
import { backendOf, type Backend } from '../../core/dispatch/backend';
import type { FrontController } from '../../core/dispatch/front-controller';
import type { CloseOptions } from '../../core/messages/dispatcher';
import { show } from '../../core/messages/id';
import { warning } from '../../core/report';
import type { ConnectionStatus } from '../../wire/remote-calls';
import { Broker } from './broker';
import { Inbox } from './inbox';
import { settingsOf, type ServeMqttOptions } from './options';
import { Responder } from './responder';
import { Subscriptions } from './subscriptions';
import { Topics } from './topics';

export interface MqttWorker {
  /** The broker's address, without credentials. */
  readonly url: string;
  /** `connected` means subscribed too. */
  readonly status: ConnectionStatus;
  /** Takes no more messages and finishes those that it has. The front controller stays open. */
  close(options?: CloseOptions): Promise<void>;
}

const CLOSED = 'The front controller is closed, so it cannot serve MQTT. Create another.';

/** Only a warning, because a plugin or a fallback may take such an id. */
function reportUnhandled(backend: Backend, { routes }: Topics): void {
  const known = new Set(backend.registrations().map(({ info }) => String(info.id)));
  for (const { pattern, id } of routes) {
    if (known.has(String(id))) continue;
    backend.report(
      warning(`The topic ${show(pattern)} leads to ${show(id)}, which has no handler or listener.`),
    );
  }
}

/**
 * Runs what devices publish to an MQTT broker. Resolves once it is subscribed.
 *
 * @example
 * await serveMqtt(front, { url, topics: { 'sensors/{device}/reading': Reading } });
 */
export async function serveMqtt(
  front: FrontController,
  options: ServeMqttOptions,
): Promise<MqttWorker> {
  const backend = backendOf(front);
  const { report } = backend;
  const settings = settingsOf(options, report);
  const topics = new Topics(settings.topics, settings.responseTopics);
  if (!backend.isOpen) throw new Error(CLOSED);
  reportUnhandled(backend, topics);

  const broker = new Broker(settings, report);
  const responder = new Responder(backend, broker, topics, settings);
  const inbox = new Inbox(broker.client, settings.maxInFlight, (...message) =>
    responder.run(...message),
  );
  const subscriptions = new Subscriptions(
    broker,
    topics.subscriptions(settings.share),
    settings,
    report,
  );
  let receivedBefore = 0;
  broker.keepAliveWhile(() => {
    const isBusy = inbox.isPaused || inbox.received > receivedBefore;
    receivedBefore = inbox.received;
    return isBusy;
  });

  /** With no session to keep them, the messages already on their way must run here. */
  const runWhatIsOnItsWay = async (): Promise<void> => {
    for (let before = -1; before < inbox.received;) {
      before = inbox.received;
      await subscriptions.unsubscribe();
      await inbox.idle();
      // The last acknowledgements may have let more out, which come ahead of this answer.
      await subscriptions.unsubscribe();
    }
  };
  const deadline = new Deadline();
  const drain = async (): Promise<void> => {
    subscriptions.stopRestoring();
    const hasNoSession = settings.clientId === undefined && broker.status === 'connected';
    if (!hasNoSession) inbox.stopTaking();
    await deadline.isMetBy(hasNoSession ? runWhatIsOnItsWay() : inbox.idle());
    deadline.clear();
    inbox.stopTaking();
    inbox.cancelAll();
    await broker.close();
    stopFollowing();
    stopListening();
  };
  let closing: Promise<void> | undefined;
  const close = async (given?: CloseOptions): Promise<void> => {
    deadline.within(closeTimeout(given, report));
    const callers = backend.callers((closing ??= drain()));
    // A handler that waited for the close would wait for itself.
    if (![...(await callers)].some((caller) => inbox.isRunning(caller?.signal))) await closing;
  };
  const stopFollowing = backend.onRoutesChange(() => Promise.resolve(responder.followRoutes()));
  const stopListening = backend.onClose((outer) => {
    deadline.follow(outer);
    return (closing ??= drain());
  });

  try {
    await broker.open();
    const subscribed = subscriptions.start();
    // A session's backlog comes ahead of the broker's answer, and takes as long as its handlers.
    for (
      let before = 0;
      !(await finishesWithin(subscribed, settings.connectTimeout));
      before = inbox.received
    ) {
      if (inbox.isPaused || inbox.received > before) continue;
      throw new Error(
        `The MQTT broker at ${settings.url} did not answer a subscription. Check its log.`,
      );
    }
  } catch (error) {
    const wasClosed = closing !== undefined;
    await close();
    if (!wasClosed) throw error;
  }
  if (closing) throw new Error(CLOSED);
  return {
    url: settings.url,
    get status(): ConnectionStatus {
      return broker.status;
    },
    close,
  };
}
