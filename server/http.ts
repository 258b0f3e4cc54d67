import http from "node:http";
import type { FastifyInstance } from "fastify";
import type { Heartbeats } from "./heartbeats.js";

const REQUEST_TIMEOUT_MS = 5000;
const CONNECTIONS_MAX = 256;

/** The HTTP routes. Their ports are bound before the pool is touched, and requests wait until `start`. */
export class HttpService {
  private announce: (app: FastifyInstance) => void = () => {};
  private readonly app: Promise<FastifyInstance> = new Promise((resolve) => {
    this.announce = resolve;
  });

  createServer(): http.Server {
    const options = { requestTimeout: REQUEST_TIMEOUT_MS, connectionsCheckingInterval: REQUEST_TIMEOUT_MS };
    const server = http.createServer(options, async (request, response) => (await this.app).routing(request, response));
    server.maxConnections = CONNECTIONS_MAX;
    return server;
  }

  /** Loads fastify, which takes a while and a server without HTTP does not need. */
  async start(heartbeats: Heartbeats): Promise<void> {
    const { fastify } = await import("fastify");
    const app = fastify();
    app.get("/healthz", (_request, reply) => {
      const stuck = heartbeats.stuckWorkers();
      return stuck === 0 ? reply.send("ok\n") : reply.code(503).send(`stuck worker threads: ${stuck}\n`);
    });
    await app.ready();
    this.announce(app);
  }
}
