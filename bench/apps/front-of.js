const { FrontController, MessageId, MessageType } = require('pigeonhole');

/** A front controller with a handler for each id, decorated as a compiler would do it. */
function frontOf(handlers, ...decorators) {
  class Controller {}
  const { prototype } = Controller;
  for (const [id, handler] of Object.entries(handlers)) {
    prototype[id] = handler;
    for (const decorate of [...decorators, MessageId(id)]) {
      decorate(prototype, id, Object.getOwnPropertyDescriptor(prototype, id));
    }
  }
  MessageType(Controller);
  return FrontController.create({ controllers: [Controller] });
}

module.exports = { frontOf };
