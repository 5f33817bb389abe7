import { show } from '../../core/id';
import { nearMiss } from '../../core/options';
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
