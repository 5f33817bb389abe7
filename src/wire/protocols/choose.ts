import { show } from '../../core/messages/id';
import { nearMiss } from '../../core/options';
import { dropPromise } from '../framing/framing';
import type { Peer, Protocol, ProtocolOption } from '../protocol';

const OPTIONAL = [
  'framing',
  'send',
  'verbs',
  'control',
  'goodbye',
  'batch',
  'contentType',
  'status',
];

export function checkProtocol(given: unknown, transport: Peer['transport']): Protocol {
  dropPromise(given);
  const protocol = (given ?? {}) as Protocol;
  if (typeof protocol.decode !== 'function' || typeof protocol.reply !== 'function') {
    throw new TypeError(
      `The protocol is ${show(given)}: give { decode, reply }, such as jsonRpc().`,
    );
  }
  for (const name of Object.keys(protocol).filter((each) => !OPTIONAL.includes(each))) {
    const meant = nearMiss(
      name,
      ['framing', 'goodbye', 'control'].filter((each) => !(each in protocol)),
    );
    if (meant)
      throw new TypeError(`A protocol has no member ${show(name)}: did you mean ${meant}?`);
  }
  if (protocol.framing !== undefined && typeof protocol.framing?.find !== 'function') {
    throw new TypeError(
      `The framing is ${show(protocol.framing)}: give lines() or lengthPrefixed({ size }).`,
    );
  }
  for (const name of ['send', 'control', 'goodbye', 'batch', 'status'] as const) {
    if (['function', 'undefined'].includes(typeof protocol[name])) continue;
    throw new TypeError(`The protocol's ${name} is a ${typeof protocol[name]}: give a function.`);
  }
  const { contentType = 'text/plain' } = protocol;
  if (typeof contentType !== 'string' || !/^[ -~]+$/.test(contentType)) {
    throw new TypeError(`The protocol's contentType is ${show(contentType)}: give a media type.`);
  }
  if (protocol.transport && protocol.transport !== transport) {
    throw new TypeError(`This protocol works on ${protocol.transport} alone, not on ${transport}.`);
  }
  return protocol;
}

/** One that is no function has been checked at start-up. */
export function protocolFor<Other extends Peer>(
  option: ProtocolOption<Other>,
  peer: Other,
): Protocol {
  return typeof option === 'function' ? checkProtocol(option(peer), peer.transport) : option;
}

/** Checks what can be checked before there is a peer. */
export function checkedOption<Other extends Peer>(
  option: ProtocolOption<Other>,
  transport: Peer['transport'],
): ProtocolOption<Other> {
  return typeof option === 'function' ? option : checkProtocol(option, transport);
}
