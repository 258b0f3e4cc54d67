/** The server's settings, and how they are derived from the flags. */
import { availableParallelism } from "node:os";
import { OperatorError } from "../../base/errors.js";
import { type Length, MIB } from "../../base/units.js";
import { DIMENSIONS_MAX } from "../../indexes/fbr/box.js";
import { INDEX_NAMES } from "../../indexes/registry.js";
import { Limit } from "../../pmem/layout.js";
import type { Latencies } from "../../pmem/media/emulated.js";
import type { Rules } from "../../protocol/host.js";
import type { StoreOptions } from "../../store/api/parts.js";
import { DEFAULT_BUFFER_CAP_BYTES, leastBufferCap } from "../net/buffers/budget.js";
import type { Endpoint } from "../net/listen.js";
import type { TlsSettings } from "../net/tls/certificates.js";
import { TRANSPORT_NAMES, type TransportName } from "../net/transports/registry.js";
import { LOG_FORMATS, LOG_LEVELS, type LogFormat, type LogLevel } from "../process/log.js";
import { type GivenOptions, readOptions } from "./extended.js";
import { FLAGS_WITHOUT_EFFECT, type Given, type GivenFlags } from "./flags.js";
import {
  anyText,
  between,
  endpoints,
  fileMode,
  itemSize,
  lastOf,
  mebibytes,
  oneOf,
  PORT_MAX,
  refuse,
  splitList,
} from "./values.js";

export interface NetworkSettings {
  readonly port: number;
  readonly endpoints: readonly Endpoint[];
  /** If it is given, the cache does not listen on TCP. */
  readonly socketPath: string | undefined;
  readonly socketMode: number;
  readonly hasRequestRing: boolean;
  readonly backlog: number;
  readonly connectionsMax: number;
  /** 0 for none. */
  readonly idleTimeoutSeconds: number;
  readonly transport: TransportName | "auto";
  readonly tls: TlsSettings | undefined;
  /** Undefined if none was chosen. */
  readonly httpPort: number | undefined;
}

export interface ProcessSettings {
  readonly user: string | undefined;
  readonly isDaemon: boolean;
  readonly pidPath: string | undefined;
  readonly locksMemory: boolean;
  readonly allowsCoreFiles: boolean;
  readonly logLevel: LogLevel;
  readonly logFormat: LogFormat;
  readonly verbosity: number;
}

export interface Settings extends NetworkSettings, ProcessSettings {
  readonly poolPath: string;
  readonly isPoolPathDefault: boolean;
  readonly poolBytes: Length | undefined;
  readonly indexName: string | undefined;
  readonly boxDimensions: number | undefined;
  readonly durability: "process" | "power";
  readonly downtimeMaxSeconds: number | undefined;
  readonly threads: number;
  readonly store: StoreOptions;
  /** Undefined unless slow memory is emulated. */
  readonly latencies: Latencies | undefined;
  readonly bufferCapBytes: Length;
  readonly rules: Omit<Rules, "users">;
  readonly passwordPath: string | undefined;
  /** A byte. If it is given, `stats detail` is on from the start. */
  readonly prefixDelimiter: number | undefined;
  /** Lines to log at the start, about flags that were ignored or adjusted. */
  readonly notices: readonly string[];
}

const THREADS_MAX = 256;
const DEFAULT_THREADS_MAX = 4;
const CONNECTIONS_MAX = 2 ** 20;
const LATENCY_MAX_NS = 100_000;
const INT32_MAX = 2 ** 31 - 1;
const DEFAULT_STEPS_PER_TURN = 512;
/** With more, one client could hold a thread long enough for other clients to come near their time-outs. */
const STEPS_PER_TURN_MAX = 10_000;

/** Checks and converts the flags. If a flag is given twice, the last use counts. */
export function settingsFrom(flags: GivenFlags, environment: NodeJS.ProcessEnv): Settings {
  const options = readOptions(flags.extended);
  const poolMib = lastOf(flags["memory-limit"], mebibytes(Limit.poolMibMin, Limit.poolMibMax));
  const readNs = lastOf(flags["pm-read-latency"], between(0, LATENCY_MAX_NS)) ?? 0;
  const writeNs = lastOf(flags["pm-write-latency"], between(0, LATENCY_MAX_NS)) ?? 0;
  const threads =
    lastOf(flags.threads, between(1, THREADS_MAX)) ?? Math.min(availableParallelism(), DEFAULT_THREADS_MAX);
  const itemMaxBytes = lastOf(flags["max-item-size"], itemSize) ?? MIB;
  const askedCapBytes = (lastOf(options.uses.read_buf_mem_limit, between(0, INT32_MAX)) ?? 0) * MIB;
  const bufferCapBytes = Math.max(askedCapBytes || DEFAULT_BUFFER_CAP_BYTES, leastBufferCap(threads, itemMaxBytes));

  const notices: string[] = [];
  const ignored = [
    ...FLAGS_WITHOUT_EFFECT.flatMap((name) => flags[name].map(({ spelling }) => spelling)),
    ...options.withoutEffect,
  ];
  if (ignored.length > 0)
    notices.push(`these tune memcached's internals, and have no effect: ${[...new Set(ignored)].join(", ")}`);
  if (askedCapBytes > 0 && askedCapBytes < bufferCapBytes) {
    notices.push(
      `-o read_buf_mem_limit is raised to ${bufferCapBytes / MIB}, so that each thread can hold the largest request`,
    );
  }
  return {
    ...networkSettings(flags, options),
    ...processSettings(flags),
    poolPath: lastOf(flags["memory-file"], anyText) ?? "stillcached.pool",
    isPoolPathDefault: flags["memory-file"].length === 0,
    poolBytes: poolMib === undefined ? undefined : poolMib * MIB,
    indexName: lastOf(flags.index, oneOf(INDEX_NAMES)),
    boxDimensions: lastOf(flags["box-dimensions"], between(1, DIMENSIONS_MAX)),
    durability: lastOf(flags.durability, oneOf(["process", "power"] as const)) ?? "process",
    downtimeMaxSeconds: lastOf(flags["max-downtime"], between(0, INT32_MAX)),
    threads,
    store: {
      itemMaxBytes,
      evicts: flags["disable-evictions"].length === 0,
      locksReads: options.uses.lock_reads.length > 0,
      hidesCas: flags["disable-cas"].length > 0,
    },
    latencies: readNs + writeNs > 0 ? { readNs, writeNs } : undefined,
    bufferCapBytes,
    rules: rulesFrom(flags),
    passwordPath: passwordPath(flags, environment),
    prefixDelimiter: lastOf(flags["prefix-delimiter"], ({ text }) => Buffer.from(text)[0]),
    notices,
  };
}

function networkSettings(flags: GivenFlags, options: GivenOptions): NetworkSettings {
  lastOf(flags["udp-port"], (given) => /^0+$/.test(given.text) || refuse(given, "0, since UDP is not served"));
  const socketPath = lastOf(flags["unix-socket"], anyText);
  const port =
    lastOf(flags.port, between(socketPath === undefined && flags.listen.length === 0 ? 1 : 0, PORT_MAX)) ?? 11211;
  const transport = lastOf(flags.transport, oneOf(["auto", ...TRANSPORT_NAMES] as const)) ?? "auto";
  const tls = tlsSettings(flags, options);
  if (tls && socketPath !== undefined)
    throw new OperatorError("-Z does not apply to a Unix socket", "leave out -Z or -s");
  return {
    port,
    endpoints: flags.listen.flatMap((list) => splitList(list, /[,;]/)).flatMap((given) => endpoints(given, port)),
    socketPath,
    hasRequestRing: options.uses.request_ring.length > 0,
    socketMode: lastOf(flags["unix-mask"], fileMode) ?? 0o700,
    backlog: lastOf(flags["listen-backlog"], between(1, INT32_MAX)) ?? 1024,
    connectionsMax: lastOf(flags["conn-limit"], between(1, CONNECTIONS_MAX)) ?? 1024,
    idleTimeoutSeconds: lastOf(options.uses.idle_timeout, between(0, INT32_MAX)) ?? 0,
    transport,
    tls,
    httpPort: lastOf(flags["http-port"], between(0, PORT_MAX)),
  };
}

function tlsSettings(flags: GivenFlags, { uses }: GivenOptions): TlsSettings | undefined {
  if (flags["enable-ssl"].length === 0) {
    // The operator expects TLS, so the server must not start without it.
    const impliesTls = (name: string): boolean => name.startsWith("ssl_") && name !== "ssl_session_cache";
    const [stray] = Object.entries(uses).flatMap(([name, given]) => (impliesTls(name) ? given : []));
    if (stray !== undefined) throw new OperatorError(`${stray.spelling} is given, but TLS is off`, "add -Z");
    return undefined;
  }
  const chainPath = lastOf(uses.ssl_chain_cert, anyText);
  const authorityPath = lastOf(uses.ssl_ca_cert, anyText);
  const verifyMode = lastOf(uses.ssl_verify_mode, between(0, 3)) ?? 0;
  if (chainPath === undefined) throw new OperatorError("-Z needs a certificate", "give -o ssl_chain_cert=FILE");
  if (verifyMode > 0 && authorityPath === undefined) {
    throw new OperatorError("-o ssl_verify_mode needs to know who signs for clients", "give -o ssl_ca_cert=FILE");
  }
  return {
    chainPath,
    keyPath: lastOf(uses.ssl_key, anyText) ?? chainPath,
    authorityPath,
    verifyMode,
    ciphers: lastOf(uses.ssl_ciphers, anyText),
    minVersion: lastOf(uses.ssl_min_version, tlsVersion) ?? "TLSv1.2",
    hasSessionCache: uses.ssl_session_cache.length > 0,
  };
}

function tlsVersion(given: Given): TlsSettings["minVersion"] {
  const [, minor] = given.text.match(/^(?:tlsv1\.)?([23])$/i) ?? refuse(given, "tlsv1.2 or tlsv1.3");
  return minor === "2" ? "TLSv1.2" : "TLSv1.3";
}

function processSettings(flags: GivenFlags): ProcessSettings {
  return {
    user: lastOf(flags.user, anyText),
    isDaemon: flags.daemon.length > 0,
    pidPath: lastOf(flags.pidfile, anyText),
    locksMemory: flags["lock-memory"].length > 0,
    allowsCoreFiles: flags["enable-coredumps"].length > 0,
    logLevel: lastOf(flags["log-level"], oneOf(LOG_LEVELS)) ?? "info",
    logFormat: lastOf(flags["log-format"], oneOf(LOG_FORMATS)) ?? (process.stderr.isTTY ? "pretty" : "json"),
    verbosity: flags.verbose.length,
  };
}

function rulesFrom(flags: GivenFlags): Settings["rules"] {
  const protocol = lastOf(flags.protocol, oneOf(["auto", "ascii", "binary"] as const)) ?? "auto";
  const allowsSasl = flags["enable-sasl"].length > 0;
  const hasAuthFile = flags["auth-file"].length > 0;
  if (protocol === "ascii" && allowsSasl) throw new OperatorError("-S needs the binary protocol", "leave out -B or -S");
  if (protocol === "binary" && hasAuthFile && !allowsSasl) {
    throw new OperatorError("binary clients log in by SASL, which is off", "add -S");
  }
  return {
    protocol: allowsSasl && !hasAuthFile ? "binary" : protocol,
    allowsSasl,
    allowsFlush: flags["disable-flush-all"].length === 0,
    allowsDump: flags["disable-dumping"].length === 0,
    allowsShutdown: flags["enable-shutdown"].length > 0,
    stepsPerTurn: Math.min(
      lastOf(flags["max-reqs-per-event"], between(1, INT32_MAX)) ?? DEFAULT_STEPS_PER_TURN,
      STEPS_PER_TURN_MAX,
    ),
  };
}

/** With `-S` alone, the file is where memcached looks for it. */
function passwordPath(flags: GivenFlags, environment: NodeJS.ProcessEnv): string | undefined {
  const path = lastOf(flags["auth-file"], anyText);
  if (path !== undefined || flags["enable-sasl"].length === 0) return path;
  if (environment.MEMCACHED_SASL_PWDB) return environment.MEMCACHED_SASL_PWDB;
  throw new OperatorError("-S needs users and passwords", "give a file of user:password lines with -Y");
}
