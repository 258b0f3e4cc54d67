import type { Length } from "../pmem/units.js";
import type { Seconds } from "../store/item.js";
import type { StartReport } from "../store/start.js";

/** The memcached release whose behaviour we follow. Clients parse it, and switch features on by it. */
export const MEMCACHED_VERSION = "1.6.45";

/** What `stats` reports that never changes while the server runs. */
export interface ServerFacts {
  readonly version: string;
  readonly startedAt: Seconds;
  readonly threads: number;
  readonly connectionsMax: number;
  readonly poolBytes: Length;
  readonly indexName: string;
  readonly transport: string;
  readonly start: StartReport;
}

/** What a protocol needs of the process around it. */
export interface Host {
  readonly facts: ServerFacts;
  readonly verbosity: { level: number };
}
