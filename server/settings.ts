import net from "node:net";
import { availableParallelism } from "node:os";
import { INDEX_NAMES } from "../indexes/registry.js";
import { OperatorError, quote } from "../pmem/errors.js";
import { Limit, Size } from "../pmem/layout.js";
import type { Latencies } from "../pmem/media/emulated.js";
import { type Length, MIB } from "../pmem/units.js";
import type { StoreOptions } from "../store/store.js";
import type { FlagName, Given, GivenFlags } from "./flags.js";
import type { Endpoint } from "./listen.js";
import { LOG_FORMATS, LOG_LEVELS, type LogFormat, type LogLevel } from "./log.js";
import { TRANSPORT_NAMES, type TransportName } from "./transports/registry.js";

export interface Settings {
  readonly port: number;
  readonly endpoints: readonly Endpoint[];
  readonly poolPath: string;
  readonly poolBytes: Length | undefined;
  readonly indexName: string | undefined;
  readonly threads: number;
  readonly connectionsMax: number;
  readonly store: StoreOptions;
  /** Undefined unless slow memory is emulated. */
  readonly latencies: Latencies | undefined;
  readonly transport: TransportName | "auto";
  /** Undefined if none was chosen. */
  readonly httpPort: number | undefined;
  readonly logLevel: LogLevel;
  readonly logFormat: LogFormat;
  readonly verbosity: number;
}

const PORT_MAX = 65535;
const THREADS_MAX = 256;
const DEFAULT_THREADS_MAX = 4;
const CONNECTIONS_MAX = 2 ** 20;
const LATENCY_MAX_NS = 100_000;
const KIB: Length = 1024;

/** Checks and converts the flags. Of a flag that is given twice, the last use counts. */
export function settingsFrom(flags: GivenFlags): Settings {
  const last = <Value>(name: FlagName, parse: (given: Given) => Value): Value | undefined =>
    flags[name].map(parse).at(-1);
  const port = last("port", between(1, PORT_MAX)) ?? 11211;
  const extended = flags.extended.flatMap(splitList).map(oneOf(["lock_reads"]));
  const poolMib = last("memory-limit", between(Limit.poolMibMin, Limit.poolMibMax));
  const readNs = last("pm-read-latency", between(0, LATENCY_MAX_NS)) ?? 0;
  const writeNs = last("pm-write-latency", between(0, LATENCY_MAX_NS)) ?? 0;
  return {
    port,
    endpoints: flags.listen.flatMap(splitList).map((given) => endpoint(given, port)),
    poolPath: last("memory-file", ({ text }) => text) ?? "stillcached.pool",
    poolBytes: poolMib === undefined ? undefined : poolMib * MIB,
    indexName: last("index", oneOf(INDEX_NAMES)),
    threads: last("threads", between(1, THREADS_MAX)) ?? Math.min(availableParallelism(), DEFAULT_THREADS_MAX),
    connectionsMax: last("conn-limit", between(1, CONNECTIONS_MAX)) ?? 1024,
    store: {
      itemMaxBytes: last("max-item-size", itemSize) ?? MIB,
      evicts: flags["disable-evictions"].length === 0,
      locksReads: extended.includes("lock_reads"),
    },
    latencies: readNs + writeNs > 0 ? { readNs, writeNs } : undefined,
    transport: last("transport", oneOf(["auto", ...TRANSPORT_NAMES] as const)) ?? "auto",
    httpPort: last("http-port", between(0, PORT_MAX)),
    logLevel: last("log-level", oneOf(LOG_LEVELS)) ?? "info",
    logFormat: last("log-format", oneOf(LOG_FORMATS)) ?? (process.stderr.isTTY ? "pretty" : "json"),
    verbosity: flags.verbose.length,
  };
}

function refuse({ spelling, text }: Given, wanted: string): never {
  throw new OperatorError(`${spelling} cannot be ${quote(text)}`, `give ${wanted}`);
}

function between(min: number, max: number): (given: Given) => number {
  return (given: Given): number => {
    const value = /^\d+$/.test(given.text) ? Number(given.text) : Number.NaN;
    return value >= min && value <= max ? value : refuse(given, `a whole number from ${min} to ${max}`);
  };
}

function oneOf<Choice extends string>(choices: readonly Choice[]): (given: Given) => Choice {
  return (given: Given): Choice =>
    choices.find((choice) => choice === given.text) ?? refuse(given, `one of: ${choices.join(", ")}`);
}

function itemSize(given: Given): Length {
  const [, digits, unit] = given.text.toLowerCase().match(/^(\d+)([km]?)$/) ?? [];
  const bytes = Number(digits) * (unit === "m" ? MIB : unit === "k" ? KIB : 1);
  return bytes >= KIB && bytes <= Size.window ? bytes : refuse(given, "a size from 1k to 1024m");
}

function splitList({ spelling, text }: Given): Given[] {
  return text.split(",").map((part) => ({ spelling, text: part.trim() }));
}

function endpoint(given: Given, defaultPort: number): Endpoint {
  if (net.isIPv6(given.text)) return { host: given.text, port: defaultPort };
  const [, bracketed, plain, digits] = given.text.match(/^(?:\[(.+)\]|([^:\s]+))(?::(\d+))?$/) ?? [];
  const host: string | undefined = bracketed ?? plain;
  const port = digits === undefined ? defaultPort : Number(digits);
  return host && port >= 1 && port <= PORT_MAX ? { host, port } : refuse(given, "a host, host:port or [IPv6]:port");
}
