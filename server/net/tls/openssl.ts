/**
 * The parts of OpenSSL 3 that the server calls, under their own names. It is the copy that Node has loaded, from its
 * binary or from a shared library. Importing this file throws if Node does not export it.
 */
import { libc } from "../../../base/libc.js";
import type { Length } from "../../../base/units.js";

/** An address in OpenSSL's memory or ours. 0 is null. */
export type Pointer = number;

/** OpenSSL's headers define some functions as macros, which call a `ctrl` function with these numbers. */
export const enum ContextControl {
  setMode = 33,
  setSessionCacheMode = 44,
  setTicketKeys = 59,
  addChainCertificate = 89,
  setMinVersion = 123,
}

export const enum BioControl {
  reset = 1,
  pending = 10,
  setBuffer = 114,
}

export const enum SslError {
  wantRead = 2,
  /** The peer has sent close_notify. */
  zeroReturn = 6,
}

/** Each type that starts with a capital is a pointer, which koffi then passes as a plain number. */
function bind<Call>(result: string, name: string, parameters: string = ""): Call {
  const inC = (types: string): string => types.replace(/\b[A-Z]\w*/g, "uintptr_t");
  return libc.func(`${inC(result)} ${name}(${inC(parameters)})`) as Call;
}

type Make = () => Pointer;
type Derive = (from: Pointer) => Pointer;
type Free = (object: Pointer) => void;
type Ask = (object: Pointer) => number;
type Give<Value> = (object: Pointer, value: Value) => number;
type Move = (object: Pointer, bytes: Pointer, length: Length) => number;
type ReadPem = (bio: Pointer, into: 0, askPassphrase: 0, passphrase: 0) => Pointer;

// Only OpenSSL 3 and later has this function. Other libraries have the names below, but not all the same numbers.
bind("unsigned int", "OPENSSL_version_major");

export const ERR_clear_error: () => void = bind("void", "ERR_clear_error");

export const BIO_s_mem: Make = bind("BIO_METHOD", "BIO_s_mem");
export const BIO_new: Derive = bind("BIO", "BIO_new", "BIO_METHOD");
export const BIO_up_ref: Ask = bind("int", "BIO_up_ref", "BIO");
export const BIO_free: Ask = bind("int", "BIO_free", "BIO");
export const BIO_puts: Give<string> = bind("int", "BIO_puts", "BIO, const char*");
export const BIO_read: Move = bind("int", "BIO_read", "BIO, Bytes, int");
export const BIO_write: Move = bind("int", "BIO_write", "BIO, Bytes, int");
export const BIO_ctrl: (bio: Pointer, control: BioControl, value: number, object: Pointer) => number = bind(
  "long",
  "BIO_ctrl",
  "BIO, int, long, Object",
);
export const BUF_MEM_new: Make = bind("BUF_MEM", "BUF_MEM_new");

export const PEM_read_bio_X509: ReadPem = bind("X509", "PEM_read_bio_X509", "BIO, X509, Callback, Bytes");
export const PEM_read_bio_PrivateKey: ReadPem = bind("KEY", "PEM_read_bio_PrivateKey", "BIO, KEY, Callback, Bytes");
export const X509_free: Free = bind("void", "X509_free", "X509");
export const X509_STORE_add_cert: Give<Pointer> = bind("int", "X509_STORE_add_cert", "X509_STORE, X509");
export const EVP_PKEY_free: Free = bind("void", "EVP_PKEY_free", "KEY");

export const TLS_server_method: Make = bind("SSL_METHOD", "TLS_server_method");
export const SSL_CTX_new: Derive = bind("SSL_CTX", "SSL_CTX_new", "SSL_METHOD");
export const SSL_CTX_free: Free = bind("void", "SSL_CTX_free", "SSL_CTX");
export const SSL_CTX_ctrl: (
  context: Pointer,
  control: ContextControl,
  value: number,
  object: Uint8Array | bigint | null,
) => number = bind("long", "SSL_CTX_ctrl", "SSL_CTX, int, long, void*");
export const SSL_CTX_set_options: Give<number> = bind("uint64_t", "SSL_CTX_set_options", "SSL_CTX, uint64_t");
export const SSL_CTX_set_cipher_list: Give<string> = bind("int", "SSL_CTX_set_cipher_list", "SSL_CTX, const char*");
export const SSL_CTX_set_ciphersuites: Give<string> = bind("int", "SSL_CTX_set_ciphersuites", "SSL_CTX, const char*");
export const SSL_CTX_set_num_tickets: Give<number> = bind("int", "SSL_CTX_set_num_tickets", "SSL_CTX, size_t");
export const SSL_CTX_set_session_id_context: (context: Pointer, name: string, length: Length) => number = bind(
  "int",
  "SSL_CTX_set_session_id_context",
  "SSL_CTX, const char*, unsigned int",
);
export const SSL_CTX_set_verify: (context: Pointer, mode: number, callback: 0) => void = bind(
  "void",
  "SSL_CTX_set_verify",
  "SSL_CTX, int, Callback",
);
export const SSL_CTX_use_certificate: Give<Pointer> = bind("int", "SSL_CTX_use_certificate", "SSL_CTX, X509");
export const SSL_CTX_use_PrivateKey: Give<Pointer> = bind("int", "SSL_CTX_use_PrivateKey", "SSL_CTX, KEY");
export const SSL_CTX_add_client_CA: Give<Pointer> = bind("int", "SSL_CTX_add_client_CA", "SSL_CTX, X509");
export const SSL_CTX_get_cert_store: Derive = bind("X509_STORE", "SSL_CTX_get_cert_store", "SSL_CTX");

export const SSL_new: Derive = bind("SSL", "SSL_new", "SSL_CTX");
export const SSL_free: Free = bind("void", "SSL_free", "SSL");
export const SSL_set_bio: (ssl: Pointer, reads: Pointer, writes: Pointer) => void = bind(
  "void",
  "SSL_set_bio",
  "SSL, BIO, BIO",
);
export const SSL_accept: Ask = bind("int", "SSL_accept", "SSL");
export const SSL_session_reused: Ask = bind("int", "SSL_session_reused", "SSL");
export const SSL_read: Move = bind("int", "SSL_read", "SSL, Bytes, int");
export const SSL_write: Move = bind("int", "SSL_write", "SSL, Bytes, int");
export const SSL_shutdown: Ask = bind("int", "SSL_shutdown", "SSL");
export const SSL_get_error: (ssl: Pointer, result: number) => SslError = bind("int", "SSL_get_error", "SSL, int");
