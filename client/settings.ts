/** Checks the options of `connect`, and fills in their defaults. */
import type { ConnectionOptions } from "node:tls";
import type { Length } from "../base/units.js";
import { CacheError } from "./errors.js";
import { checkInteger, checkOptions, invalid } from "./invalid.js";
import { checkKey } from "./key.js";
import type { ConnectOptions } from "./types.js";

export type Address = { readonly host: string; readonly port: number } | { readonly path: string };

/** The options of `connect`, checked and with their defaults. */
export interface Settings {
  readonly address: Address;
  /** The address, for messages. */
  readonly addressText: string;
  readonly pool: string | undefined;
  readonly tls: ConnectionOptions | undefined;
  /** `<user> <password>` */
  readonly credentials: string | undefined;
  readonly timeoutMs: number;
}

const OPTIONS: readonly (keyof ConnectOptions)[] = [
  "host",
  "port",
  "path",
  "pool",
  "username",
  "password",
  "tls",
  "timeout",
];
const DEFAULT_HOST = "127.0.0.1";
const DEFAULT_PORT = 11211;
const DEFAULT_TIMEOUT_MS = 5000;
/** Node fires a longer timer at once. */
const TIMEOUT_MAX_MS: number = 2 ** 31 - 1;
const PORT_MAX = 65535;
const PASSWORD_MAX_BYTES: Length = 1024;
/** No password file can hold these. */
const NOT_IN_PASSWORD: RegExp = /[\r\n\p{Cs}]/u;

export function settingsOf(options: ConnectOptions): Settings {
  checkOptions(options, OPTIONS);
  const { timeout = DEFAULT_TIMEOUT_MS, pool } = options;
  if (pool !== undefined && (typeof pool !== "string" || pool === "")) throw invalid("pool", "name a file", pool);
  const address = addressOf(options);
  return {
    address,
    addressText: "path" in address ? address.path : `${address.host}:${address.port}`,
    pool,
    tls: tlsOf(options),
    credentials: credentialsOf(options),
    timeoutMs: checkInteger("timeout", timeout, 1, TIMEOUT_MAX_MS),
  };
}

function addressOf(options: ConnectOptions): Address {
  const { host = DEFAULT_HOST, port = DEFAULT_PORT, path } = options;
  if (path === undefined) return { host: checkKey(host, "host"), port: checkInteger("port", port, 1, PORT_MAX) };
  if (typeof path !== "string" || path === "") throw invalid("path", "name a Unix socket", path);
  if (options.host !== undefined || options.port !== undefined)
    throw invalid("path", "come without host and port", path);
  return { path };
}

function tlsOf({ tls = false }: ConnectOptions): ConnectionOptions | undefined {
  if (typeof tls === "boolean") return tls ? {} : undefined;
  if (typeof tls === "object" && tls !== null) return { ...tls };
  throw new CacheError("INVALID_ARGUMENT", "tls must be a boolean, or options for tls.connect");
}

function credentialsOf({ username, password }: ConnectOptions): string | undefined {
  if (username === undefined && password === undefined) return undefined;
  if (username === undefined || typeof password !== "string") {
    throw new CacheError("INVALID_ARGUMENT", "username and password must come together, as strings");
  }
  if (password === "" || Buffer.byteLength(password) > PASSWORD_MAX_BYTES || NOT_IN_PASSWORD.test(password)) {
    const rule = `have 1 to ${PASSWORD_MAX_BYTES} bytes of UTF-8, and no line break or lone surrogate`;
    throw new CacheError("INVALID_ARGUMENT", `password must ${rule}`);
  }
  return `${checkKey(username, "username")} ${password}`;
}
