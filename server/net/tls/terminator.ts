/** TLS for the `net` transport, by Node's own module. It has no listener: the transport gives it accepted sockets. */
import type { Socket } from "node:net";
import { createServer, type SecureContextOptions, type Server, type TLSSocket } from "node:tls";
import { Counter, type Counters } from "../../../metrics/counters.js";
import type { Credentials } from "./certificates.js";
import { HANDSHAKE_MAX_MS, SESSION_ID_CONTEXT, SSL_OPTIONS } from "./setup.js";
import type { ThreadCredentials } from "./thread-credentials.js";

/** Node's keys are shorter than OpenSSL's own. */
const NODE_TICKET_KEYS_BYTES = 48;

export class TlsTerminator {
  private readonly server: Server;
  private inUse: Credentials;

  constructor(
    private readonly credentials: ThreadCredentials,
    private readonly counters: Counters,
  ) {
    const { verifyMode } = credentials.settings;
    this.inUse = credentials.latest();
    this.server = createServer({
      ...optionsOf(this.inUse),
      requestCert: verifyMode > 0,
      rejectUnauthorized: verifyMode > 1,
      handshakeTimeout: HANDSHAKE_MAX_MS,
    });
    this.server.on("tlsClientError", (_error, socket) => this.reject(socket));
  }

  onSecure(serve: (socket: TLSSocket) => void): void {
    this.server.on("secureConnection", (socket) => {
      if (!socket.authorized && socket.getPeerX509Certificate() !== undefined) {
        this.reject(socket);
        return;
      }
      if (!socket.isSessionReused()) this.counters.add(Counter.newTlsSessions, 1);
      serve(socket);
    });
  }

  /** A handshake that fails closes the socket. */
  startHandshake(socket: Socket): void {
    const latest = this.credentials.latest();
    if (latest !== this.inUse) this.server.setSecureContext(optionsOf(latest));
    this.inUse = latest;
    this.server.emit("connection", socket);
  }

  private reject(socket: TLSSocket): void {
    this.counters.add(Counter.handshakesFailed, 1);
    socket.destroy();
  }
}

function optionsOf(credentials: Credentials): SecureContextOptions {
  return {
    ...credentials,
    ticketKeys: Buffer.from(credentials.ticketKeys.subarray(0, NODE_TICKET_KEYS_BYTES)),
    sessionIdContext: SESSION_ID_CONTEXT,
    secureOptions: SSL_OPTIONS,
  };
}
