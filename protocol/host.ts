/** What the protocols need from the server around them. */
import type { Length, Seconds } from "../base/units.js";
import type { StartReport } from "../store/start/start.js";
import type { SharedUsers } from "./users.js";

/** The memcached release whose behaviour we follow. Clients parse it, and switch features on by it. */
export const MEMCACHED_VERSION = "1.6.45";

export type Stats = Record<string, string | number>;

/** What `stats` reports that never changes while the server runs. */
export interface ServerFacts {
  readonly version: string;
  /** A direct reader uses it to check that a pool belongs to this server. */
  readonly instance: string;
  readonly startedAt: Seconds;
  readonly threads: number;
  readonly connectionsMax: number;
  readonly poolPath: string;
  readonly poolBytes: Length;
  readonly indexName: string;
  readonly boxDimensions: number;
  readonly transport: string;
  readonly durability: "process" | "power";
  readonly start: StartReport;
  readonly settings: Stats;
}

/** What the operator allows. */
export interface Rules {
  readonly protocol: "auto" | "ascii" | "binary";
  /** Undefined if nobody has to log in. */
  readonly users: SharedUsers | undefined;
  readonly allowsSasl: boolean;
  readonly allowsFlush: boolean;
  readonly allowsDump: boolean;
  readonly allowsShutdown: boolean;
  /** A session yields to the others after this many requests, or keys of a retrieval. */
  readonly stepsPerTurn: number;
}

export interface Host {
  readonly facts: ServerFacts;
  readonly rules: Rules;
  readonly verbosity: { level: number };
  /** The lines of `stats conns`, in pieces. */
  sockets(): Iterable<Stats>;
  /** Returns the reason if it fails. */
  refreshCertificates(): string | undefined;
  shutDown(): void;
}
