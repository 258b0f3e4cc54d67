/** What the threads share about TLS. It does not load Node's TLS module, which is slow to load. */
import type { Credentials, TlsSettings } from "./certificates.js";

/** The name of the broadcast channel that carries fresh credentials to every worker. */
export const CREDENTIALS_CHANNEL = "stillcached credentials";

export interface TlsSetup {
  readonly settings: TlsSettings;
  readonly credentials: Credentials;
}
