/** What the threads and the transports share about TLS. It does not load Node's TLS module, which is slow to load. */
import type { Credentials, TlsSettings } from "./certificates.js";

/** The name of the broadcast channel that carries fresh credentials to every worker. */
export const CREDENTIALS_CHANNEL = "stillcached credentials";

export const HANDSHAKE_MAX_MS = 10_000;
/** OpenSSL resumes the session of a client with a certificate only if the server has named itself. */
export const SESSION_ID_CONTEXT = "stillcached";

const enum SslOption {
  serverCipherOrder = 1 << 22,
  /** As in memcached. Each renegotiation would cost the server a whole handshake. */
  noRenegotiation = 1 << 30,
}

export const SSL_OPTIONS: number = SslOption.serverCipherOrder | SslOption.noRenegotiation;

export interface TlsSetup {
  readonly settings: TlsSettings;
  readonly credentials: Credentials;
}
