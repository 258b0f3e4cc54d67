/** Does the TLS handshakes of one thread. It has no listener: the transport gives it accepted sockets. */
import type { Socket } from "node:net";
import { createServer, type Server, type TLSSocket } from "node:tls";
import { BroadcastChannel, type MessagePort, receiveMessageOnPort } from "node:worker_threads";
import { OperatorError } from "../../../base/errors.js";
import { Counter, type Counters } from "../../../metrics/counters.js";
import { type Credentials, readCredentials } from "./certificates.js";
import { CREDENTIALS_CHANNEL, type TlsSetup } from "./setup.js";

const HANDSHAKE_MAX_MS = 10_000;

export class TlsTerminator {
  private readonly server: Server;
  private readonly channel: BroadcastChannel = new BroadcastChannel(CREDENTIALS_CHANNEL);

  constructor(
    private readonly setup: TlsSetup,
    private readonly counters: Counters,
  ) {
    const { verifyMode } = setup.settings;
    this.server = createServer({
      ...setup.credentials,
      requestCert: verifyMode > 0,
      rejectUnauthorized: verifyMode > 1,
      handshakeTimeout: HANDSHAKE_MAX_MS,
    });
    this.server.on("tlsClientError", (_error, socket) => this.reject(socket));
    this.channel.onmessage = (event: unknown): void =>
      this.server.setSecureContext((event as { data: Credentials }).data);
    this.channel.unref();
  }

  onSecure(serve: (socket: TLSSocket) => void): void {
    this.server.on("secureConnection", (socket) => {
      if (socket.authorized || socket.getPeerX509Certificate() === undefined) serve(socket);
      else this.reject(socket);
    });
  }

  /** A handshake that fails closes the socket. */
  startHandshake(socket: Socket): void {
    // Another thread may have answered `refresh_certs`, and its message may still be queued. Apply such messages first.
    const port = this.channel as unknown as MessagePort;
    for (let update = receiveMessageOnPort(port); update !== undefined; update = receiveMessageOnPort(port)) {
      this.server.setSecureContext(update.message as Credentials);
    }
    this.server.emit("connection", socket);
  }

  /**
   * Reads the files again, for future connections on all threads. If they are invalid, it changes nothing and returns
   * why.
   */
  refresh(): string | undefined {
    try {
      const credentials = readCredentials(this.setup.settings);
      this.server.setSecureContext(credentials);
      this.channel.postMessage(credentials);
      return undefined;
    } catch (error) {
      if (error instanceof OperatorError) return error.message;
      throw error;
    }
  }

  private reject(socket: TLSSocket): void {
    this.counters.add(Counter.handshakesFailed, 1);
    socket.destroy();
  }
}
