const plain = { name: 'plain', routes: 200 };

module.exports = {
  plain,
  production: { ...plain, name: 'production route', isAsync: true, isFull: true },
  full: { ...plain, name: 'full', isFull: true },
  perRequest: { ...plain, name: 'per-request', isPerRequest: true },
  asyncHandlers: { ...plain, name: 'async handlers', isAsync: true },
  stringIds: { ...plain, name: 'string ids', hasStringIds: true },
};
