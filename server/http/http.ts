/** The HTTP routes: metrics, health checks and the status page. No route shows a key or changes anything. */
import http from "node:http";
import { type FastifyInstance, type FastifyReply, fastify } from "fastify";
import type { Logger } from "pino";
import { InvariantError } from "../../base/errors.js";
import { formatListeners, type Listener } from "../net/listen.js";
import { HTTP_LIMITS, limitConnections } from "./limits.js";
import { Metrics, type Sources } from "./metrics.js";
import { type StatusPage, statusPage } from "./status-page.js";

function refuseSchema(): never {
  throw new InvariantError("no route has a schema");
}

/** Without these, fastify loads its own compilers of schemas, which takes a third of its time to start. */
const NO_COMPILERS = { buildValidator: refuseSchema, buildSerializer: refuseSchema };

/** Serves the routes on listeners that were bound before the pool was opened. */
export async function serveHttp(
  listeners: readonly Listener[],
  sources: Sources,
  isAccepting: () => boolean,
  storageFault: () => string | undefined,
  log: Logger,
): Promise<void> {
  const app = routes(sources, isAccepting, storageFault);
  await app.ready();
  for (const { fd } of listeners) {
    const server = limitConnections(http.createServer(HTTP_LIMITS, app.routing));
    server.on("error", (error) => log.warn(`could not accept an HTTP connection: ${error.message}`));
    server.listen({ fd });
  }
  log.info(`serving HTTP on ${formatListeners(listeners)}`);
}

export function routes(
  sources: Sources,
  isAccepting: () => boolean,
  storageFault?: () => string | undefined,
): FastifyInstance {
  const app = fastify({ schemaController: { compilersFactory: NO_COMPILERS } });
  const metrics = new Metrics(sources);
  let page: StatusPage | undefined;
  const fault = (): string | undefined => {
    const stuck = sources.heartbeats.stuckWorkers();
    return stuck === 0 ? storageFault?.() : `stuck worker threads: ${stuck}`;
  };

  app.addHook("onRequest", ({ headers }, reply, next) => {
    reply.header("cache-control", "no-store").header("x-content-type-options", "nosniff");
    if (headers["transfer-encoding"] === undefined && !Number(headers["content-length"])) next();
    else reply.code(413).header("connection", "close").send("no route takes a body\n");
  });
  app.setNotFoundHandler((_request, reply) =>
    reply.code(404).send("the routes are /, /metrics, /healthz and /readyz\n"),
  );
  app.get("/metrics", async (_request, reply) => reply.type(metrics.contentType).send(await metrics.scrape()));
  app.get("/healthz", (_request, reply) => sendHealth(reply, fault()));
  app.get("/readyz", (_request, reply) => sendHealth(reply, isAccepting() ? fault() : "stopping"));
  app.get("/", (_request, reply) => {
    page ??= statusPage();
    return reply.type("text/html; charset=utf-8").header("content-security-policy", page.policy).send(page.html);
  });
  return app;
}

function sendHealth(reply: FastifyReply, fault: string | undefined): FastifyReply {
  return fault === undefined ? reply.send("ok\n") : reply.code(503).send(`${fault}\n`);
}
