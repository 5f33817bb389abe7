import { FrontController as Unequipped } from '../index';
import { FULL_EQUIPMENT } from '../wire/client/full-equipment';
import { EQUIPMENT, type Equipped } from './equipped';

export * from '../index';

function equipped(type: typeof Unequipped): typeof Unequipped {
  (type.prototype as Equipped)[EQUIPMENT] = FULL_EQUIPMENT;
  return type;
}

export const FrontController = /* @__PURE__ */ equipped(Unequipped);
