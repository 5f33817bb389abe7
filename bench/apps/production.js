// The route that people really write: an async handler, an async hook around it, a Zod object and
// a timeout.
const shape = require('./shape');

const TIMEOUT = 5000;

const SCHEMA = `const { z } = require('zod');
  const order = z.object({ user: z.string(), amount: z.number() });`;

const AROUND = `async function around(context, next) {
  before();
  const result = await next();
  after();
  return result;
}`;

function pigeonhole(workload) {
  const marks = {
    onClass: '@MessageType @Around(around)',
    onMethod: (route) => `@MessageId(${route.id}) @Validate(order) @Timeout(${TIMEOUT})`,
  };
  return `const { Around, FrontController, MessageId, MessageType, Timeout, Validate } =
      require('pigeonhole');
    ${SCHEMA}
    ${AROUND}
    ${shape.classesSource(workload, marks)}
    export async function start() {
      const front = await FrontController.create({ controllers: ${shape.typesSource(workload)} });
      const ids = ${shape.listSource(workload, shape.idSource)};
      return {
        send: (route, payload) => front.dispatch(ids[route], payload),
        isRight: (response, expected) => response.ok && response.value === expected,
      };
    }`;
}

function byHand(workload) {
  const entry = ({ id, group, method }) => `[${id}, ${group}.${method}.bind(${group})]`;
  return `${SCHEMA}
    ${AROUND}
    ${shape.classesSource(workload)}
    ${shape.instancesSource(workload)}
    const handlers = new Map(${shape.listSource(workload, entry)});
    const withTimeout = (work) => new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(new Error('Timed out')), ${TIMEOUT});
      work.then(
        (value) => { clearTimeout(timer); resolve(value); },
        (error) => { clearTimeout(timer); reject(error); },
      );
    });
    async function dispatch(id, payload) {
      const handler = handlers.get(id);
      if (handler === undefined) throw new Error('Unknown id');
      return await around({ id, payload }, () => {
        const parsed = order.safeParse(payload);
        if (!parsed.success) throw new Error('Invalid payload');
        return withTimeout(handler(parsed.data));
      });
    }
    export function start() {
      const ids = ${shape.listSource(workload, shape.idSource)};
      return { send: (route, payload) => dispatch(ids[route], payload) };
    }`;
}

// One middleware is both the hook and the check, which is the least that it can do them in.
function moleculer(workload) {
  const action = ({ method, step }) => `${method}: {
    timeout: ${TIMEOUT},
    async handler({ params }) { return params.amount + this.offset + ${step}; },
  },`;
  const service = ({ group, offset, routes }) => `broker.createService({
    name: '${group}',
    created() { this.offset = ${offset}; },
    actions: { ${shape.lines(routes, action)} },
  });`;
  return `const { ServiceBroker } = require('moleculer');
    ${SCHEMA}
    const localAction = (next) => async (context) => {
      before();
      const parsed = order.safeParse(context.params);
      if (!parsed.success) throw new Error('Invalid payload');
      context.params = parsed.data;
      const result = await next(context);
      after();
      return result;
    };
    export async function start() {
      const middlewares = [{ localAction }];
      const broker = new ServiceBroker({ logger: false, validator: false, middlewares });
      ${shape.lines(shape.controllersOf(workload), service)}
      await broker.start();
      const actions = ${shape.listSource(workload, ({ path }) => `'${path}'`)};
      return { send: (route, payload) => broker.call(actions[route], payload) };
    }`;
}

module.exports = [
  { name: 'Pigeonhole', role: 'ours', source: pigeonhole },
  { name: 'the same by hand', role: 'baseline', source: byHand },
  { name: 'Moleculer', role: 'peer', source: moleculer },
];
