async function serve({ handlers }, url) {
  const app = require('fastify')();
  for (const [id, handler] of handlers) {
    app.post(`/${id}`, (request, reply) => void reply.send({ result: handler(request.body) }));
  }
  return app.listen({ host: url.hostname, port: 0 });
}

module.exports = { serve };
