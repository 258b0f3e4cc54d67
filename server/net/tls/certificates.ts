/** Reads and checks the TLS certificates and key. */
import { createPrivateKey, type KeyObject, randomBytes, X509Certificate } from "node:crypto";
import { createSecureContext, type SecureContextOptions } from "node:tls";
import { OperatorError, quote } from "../../../base/errors.js";
import { readSmallFile, withoutByteOrderMark } from "../../../base/text-file.js";

export interface TlsSettings {
  readonly chainPath: string;
  readonly keyPath: string;
  readonly authorityPath: string | undefined;
  /** memcached's: a client's certificate is 0 ignored, 1 checked if there is one, 2 and 3 required. */
  readonly verifyMode: number;
  readonly ciphers: string | undefined;
  readonly minVersion: "TLSv1.2" | "TLSv1.3";
  /** memcached's `ssl_session_cache`. Sessions resume without it too, so it only adds a statistic. */
  readonly hasSessionCache: boolean;
}

/** The files' contents, checked. It is plain data, so that it can go to every thread. */
export interface Credentials extends Pick<TlsSettings, "ciphers" | "minVersion"> {
  /** These three are in PEM. */
  readonly cert: string;
  readonly key: string;
  readonly ca: string | undefined;
  /**
   * All threads encrypt session tickets with these, so any thread can resume a session. Each reading makes new ones, so
   * no session outlives the authority that accepted its client.
   */
  readonly ticketKeys: Uint8Array;
}

const TICKET_KEYS_BYTES = 80;

/** Its errors name the faulty file. OpenSSL's would say only "no start line". */
export function readCredentials({ chainPath, keyPath, authorityPath, ciphers, minVersion }: TlsSettings): Credentials {
  const chain = readCertificates(chainPath, "the certificate");
  const key = readKey(keyPath);
  if (!chain[0].checkPrivateKey(key)) {
    throw new OperatorError(
      `the key ${quote(keyPath)} does not belong to the certificate ${quote(chainPath)}`,
      "give its own key, and put the server's certificate first",
    );
  }
  const credentials = {
    cert: chain.join(""),
    key: key.export({ type: "pkcs8", format: "pem" }).toString(),
    ca: authorityPath === undefined ? undefined : readCertificates(authorityPath, "the authority").join(""),
    ciphers,
    minVersion,
  };
  refuseUnusable({ ciphers }, "-o ssl_ciphers");
  refuseUnusable(credentials, `the certificate ${quote(chainPath)}`);
  return { ...credentials, ticketKeys: randomBytes(TICKET_KEYS_BYTES) };
}

/** An expired certificate gets only a warning: clients will reject it, but refusing to start would not help them. */
export function expiryOf({ cert }: Credentials): Date {
  return new Date(new X509Certificate(cert).validTo);
}

function readCertificates(path: string, what: string): X509Certificate[] {
  const content = readSmallFile(path, what);
  const text = withoutByteOrderMark(content).toString("latin1");
  const blocks = text.match(/-----BEGIN CERTIFICATE-----[^-]*(-----END CERTIFICATE-----)?/g) ?? [content];
  try {
    return blocks.map((block) => new X509Certificate(block));
  } catch {
    throw new OperatorError(`${what} ${quote(path)} is not a whole X.509 certificate`, "give one in PEM");
  }
}

function readKey(path: string): KeyObject {
  const content = readSmallFile(path, "the key");
  const text = withoutByteOrderMark(content);
  if (text.includes("ENCRYPTED"))
    throw new OperatorError(`the key ${quote(path)} has a passphrase`, "give it without one");
  const inDer = (["pkcs8", "pkcs1", "sec1"] as const).map((type) => ({ key: content, format: "der", type }) as const);
  for (const form of [text, ...inDer]) {
    try {
      return createPrivateKey(form);
    } catch {}
  }
  throw new OperatorError(`${quote(path)} holds no private key`, "give one in PEM or DER with -o ssl_key=FILE");
}

function refuseUnusable(options: SecureContextOptions, what: string): void {
  try {
    createSecureContext(options);
  } catch (error) {
    const reason = error instanceof Error ? error.message.split(":").at(-1) : error;
    throw new OperatorError(`OpenSSL refuses ${what} (${reason})`, "give another");
  }
}
