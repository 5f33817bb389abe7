// CommonJS in every build, since the failure of an import cannot be caught.
import { missingPeer } from '../../../core/missing-peer';

export interface Packr {
  pack(value: unknown): Uint8Array;
  unpack(bytes: Uint8Array): unknown;
}

interface Msgpackr {
  Packr: new (options: object) => Packr;
}

function load(): Msgpackr {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports
    return require('msgpackr/index-no-eval') as Msgpackr;
  } catch (cause) {
    throw missingPeer('MessagePack', 'msgpackr@2', cause);
  }
}

const msgpackr = load();

/** Its `addExtension` acts on every user in the process, so our extensions are kept outside it. */
export function newPackr(options: { mapsAsObjects: boolean }): Packr {
  return new msgpackr.Packr({
    ...options,
    useRecords: false,
    int64AsType: 'auto',
    copyBuffers: true,
  });
}
