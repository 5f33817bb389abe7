import { Handlers } from '../connection/handlers';
import { jsonRpc } from '../protocols/json-rpc';
import type { Equipment } from './client';

export const FULL_EQUIPMENT: Equipment = {
  defaultProtocol: jsonRpc,
  makeHandlers: (setting) => new Handlers(setting),
};
