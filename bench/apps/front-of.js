const { FrontController, MessageId, MessageType } = require('pigeonhole');

/** A front controller with a handler for each id, decorated as a compiler would do it. */
function frontWith(options, handlers, ...decorators) {
  class Controller {}
  const { prototype } = Controller;
  for (const [id, handler] of Object.entries(handlers)) {
    prototype[id] = handler;
    for (const decorate of [...decorators, MessageId(id)]) {
      decorate(prototype, id, Object.getOwnPropertyDescriptor(prototype, id));
    }
  }
  MessageType(Controller);
  return FrontController.create({ controllers: [Controller], ...options });
}

const frontOf = (...parts) => frontWith({}, ...parts);

module.exports = { frontOf, frontWith };
