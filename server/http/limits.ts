/** Limits on HTTP clients, for the main HTTP server and for the one that answers during a slow start. */
import type { Server, ServerOptions } from "node:http";

/** On each address. */
export const HTTP_CONNECTIONS_MAX = 256;
/** A client that stops reading is closed after this. */
const SILENCE_MAX_MS = 10_000;

export const HTTP_LIMITS: ServerOptions = {
  requestTimeout: 5000,
  connectionsCheckingInterval: 1000,
  maxHeaderSize: 16 * 1024,
};

export function limitConnections(server: Server): Server {
  server.maxConnections = HTTP_CONNECTIONS_MAX;
  server.timeout = SILENCE_MAX_MS;
  return server;
}
