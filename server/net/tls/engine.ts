/** One thread's TLS for the Linux transports: its OpenSSL context, its buffers, and the handshakes under way. */
import { invariant } from "../../../base/errors.js";
import type { NativeConnection } from "../transports/sockets.js";
import type { WorkerContext } from "../worker-context.js";
import type { Credentials } from "./certificates.js";
import { type Pointer, SSL_CTX_free, SSL_new } from "./openssl.js";
import { RecordBuffers } from "./record-buffers.js";
import { HANDSHAKE_MAX_MS } from "./setup.js";
import { createSslContext } from "./ssl-context.js";
import { TlsStream } from "./stream.js";
import type { ThreadCredentials } from "./thread-credentials.js";

export class TlsEngine {
  private readonly buffers: RecordBuffers = new RecordBuffers();
  /** When each unfinished handshake began, the oldest first. A stream removes its own. */
  private readonly handshakes: Map<NativeConnection, number> = new Map();
  private inUse: Credentials | undefined;
  private sslContext: Pointer = 0;

  constructor(
    private readonly credentials: ThreadCredentials,
    private readonly context: WorkerContext,
  ) {
    this.useLatestCredentials();
  }

  accept(connection: NativeConnection): TlsStream {
    this.useLatestCredentials();
    const ssl = SSL_new(this.sslContext);
    invariant(ssl !== 0, "OpenSSL has no memory for a connection");
    this.buffers.attach(ssl);
    this.handshakes.set(connection, this.context.nowMs);
    return new TlsStream(ssl, connection, this.context, this.buffers, this.handshakes);
  }

  /** Call it about once a second, between rounds. */
  runBackgroundWork(): void {
    for (const [connection, beganAtMs] of this.handshakes) {
      if (this.context.nowMs - beganAtMs < HANDSHAKE_MAX_MS) break;
      connection.disconnect();
    }
    this.useLatestCredentials();
    this.buffers.trim();
  }

  private useLatestCredentials(): void {
    const latest = this.credentials.latest();
    if (latest === this.inUse) return;
    // Each open connection has its own reference to the old context.
    SSL_CTX_free(this.sslContext);
    this.sslContext = createSslContext(latest, this.credentials.settings.verifyMode);
    this.inUse = latest;
  }
}
