import http from "node:http";
import { fastify } from "fastify";
import type { Logger } from "pino";
import type { Heartbeats } from "./heartbeats.js";
import { formatListeners, HTTP_CONNECTIONS_MAX, type Listener } from "./listen.js";

const REQUEST_TIMEOUT_MS = 5000;

/** Serves the HTTP routes on listeners that were bound before the pool was touched. */
export async function serveHttp(listeners: readonly Listener[], heartbeats: Heartbeats, log: Logger): Promise<void> {
  const app = fastify();
  app.get("/healthz", (_request, reply) => {
    const stuck = heartbeats.stuckWorkers();
    return stuck === 0 ? reply.send("ok\n") : reply.code(503).send(`stuck worker threads: ${stuck}\n`);
  });
  await app.ready();

  for (const { fd } of listeners) {
    const options = { requestTimeout: REQUEST_TIMEOUT_MS, connectionsCheckingInterval: REQUEST_TIMEOUT_MS };
    const server = http.createServer(options, app.routing);
    server.maxConnections = HTTP_CONNECTIONS_MAX;
    server.on("error", (error) => log.warn(`could not accept an HTTP connection: ${error.message}`));
    server.listen({ fd });
  }
  log.info(`serving HTTP on ${formatListeners(listeners)}`);
}
