/** Makes an OpenSSL context from the credentials. It accepts the same clients as the one that Node makes for `net`. */
import { DEFAULT_CIPHERS } from "node:tls";
import { invariant } from "../../../base/errors.js";
import type { Credentials } from "./certificates.js";
import * as openssl from "./openssl.js";
import { ContextControl, type Pointer } from "./openssl.js";
import { SESSION_ID_CONTEXT, SSL_OPTIONS } from "./setup.js";

const enum Mode {
  /** Otherwise each handshake searches the authorities for intermediates that the chain lacks. */
  noAutoChain = 0x8,
  /** An idle connection then holds no buffers for records, which saves 33 KiB. */
  releaseBuffers = 0x10,
}

const enum Verify {
  none = 0,
  peer = 1,
  failIfNoCertificate = 2,
}

const VERSIONS = { "TLSv1.2": 0x303, "TLSv1.3": 0x304 } as const;
const SESSION_CACHE_OFF = 0;
/** OpenSSL's default is two. A resumed session gets a new ticket too, so one is enough. */
const TICKETS_PER_HANDSHAKE = 1;

/** The caller frees it. Node has made a context from the same credentials, so no step is expected to fail. */
export function createSslContext(credentials: Credentials, verifyMode: number): Pointer {
  const { ca, ticketKeys } = credentials;
  const context = check(openssl.SSL_CTX_new(openssl.TLS_server_method()));
  openssl.SSL_CTX_set_options(context, SSL_OPTIONS);
  const mode = Mode.releaseBuffers | (ca === undefined ? Mode.noAutoChain : 0);
  openssl.SSL_CTX_ctrl(context, ContextControl.setMode, mode, null);
  setCiphers(context, credentials);
  setIdentity(context, credentials);
  if (ca !== undefined) setAuthorities(context, ca);
  const requirement = verifyMode > 1 ? Verify.failIfNoCertificate : 0;
  openssl.SSL_CTX_set_verify(context, verifyMode === 0 ? Verify.none : Verify.peer | requirement, 0);

  openssl.SSL_CTX_ctrl(context, ContextControl.setSessionCacheMode, SESSION_CACHE_OFF, null);
  check(openssl.SSL_CTX_ctrl(context, ContextControl.setTicketKeys, ticketKeys.length, ticketKeys));
  check(openssl.SSL_CTX_set_num_tickets(context, TICKETS_PER_HANDSHAKE));
  check(openssl.SSL_CTX_set_session_id_context(context, SESSION_ID_CONTEXT, SESSION_ID_CONTEXT.length));
  // The end of a PEM text leaves an error in the thread's queue.
  openssl.ERR_clear_error();
  return context;
}

/** As in Node, one list names the ciphers of both versions, and a list with none for TLS 1.2 turns that version off. */
function setCiphers(context: Pointer, { ciphers, minVersion }: Credentials): void {
  const names = (ciphers || DEFAULT_CIPHERS).split(":").filter((name) => name !== "");
  const isForTls13 = (name: string): boolean => /^!?TLS_/.test(name);
  const forTls13 = names.filter(isForTls13).join(":");
  const forTls12 = names.filter((name) => !isForTls13(name)).join(":");
  if (forTls13 !== "") check(openssl.SSL_CTX_set_ciphersuites(context, forTls13));
  if (forTls12 !== "") check(openssl.SSL_CTX_set_cipher_list(context, forTls12));
  const version = VERSIONS[forTls12 === "" ? "TLSv1.3" : minVersion];
  check(openssl.SSL_CTX_ctrl(context, ContextControl.setMinVersion, version, null));
}

function setIdentity(context: Pointer, { cert, key }: Credentials): void {
  forEachCertificate(cert, (certificate, nth) => {
    if (nth === 0) check(openssl.SSL_CTX_use_certificate(context, certificate));
    // With 1, the context takes a reference of its own.
    else check(openssl.SSL_CTX_ctrl(context, ContextControl.addChainCertificate, 1, BigInt(certificate)));
  });
  const bio = bioOf(key);
  const privateKey = check(openssl.PEM_read_bio_PrivateKey(bio, 0, 0, 0));
  check(openssl.SSL_CTX_use_PrivateKey(context, privateKey));
  openssl.EVP_PKEY_free(privateKey);
  openssl.BIO_free(bio);
}

function setAuthorities(context: Pointer, pem: string): void {
  forEachCertificate(pem, (certificate) => {
    check(openssl.X509_STORE_add_cert(openssl.SSL_CTX_get_cert_store(context), certificate));
    check(openssl.SSL_CTX_add_client_CA(context, certificate));
  });
}

function forEachCertificate(pem: string, use: (certificate: Pointer, nth: number) => void): void {
  const bio = bioOf(pem);
  for (let nth = 0; ; nth++) {
    const certificate = openssl.PEM_read_bio_X509(bio, 0, 0, 0);
    if (certificate === 0) break;
    use(certificate, nth);
    openssl.X509_free(certificate);
  }
  openssl.BIO_free(bio);
}

function bioOf(text: string): Pointer {
  const bio = check(openssl.BIO_new(openssl.BIO_s_mem()));
  check(openssl.BIO_puts(bio, text));
  return bio;
}

function check(result: number): number {
  invariant(result > 0, "OpenSSL refuses credentials that Node accepted");
  return result;
}
