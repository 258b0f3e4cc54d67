/** The cases of the `requests` benchmark. Each has its own pair of servers, and can be run alone by its name. */
import { COUNTER, UUID } from "./key-tails.js";
import type { Command, Items } from "./workload.js";

export interface Request {
  readonly command: Command;
  readonly depth: number;
  /** memcached 1.6.18 is unusually slow at it, and later releases are not. It stays out of the plot. */
  readonly isUnfairToMemcached?: boolean;
}

/** What the servers hold, and how they run. */
export interface Dataset {
  readonly items: Items;
  /** How many items there are, as a share of `--keys`. */
  readonly share: number;
  /** One, unless given. Several may use the load's processor too. */
  readonly threads?: number;
  /** The cache is full, each set has a new key, and gets ask for the newest items. */
  readonly evicts?: boolean;
  /** Each set has a new key, and there is room for it. */
  readonly grows?: boolean;
}

export interface Case extends Dataset {
  readonly title: string;
  readonly requests: readonly Request[];
}

const PIPELINE = 32;
const SINGLE: readonly Request[] = [
  { command: "set", depth: 1 },
  { command: "get", depth: 1 },
];
/** The pipelined read is an `mg`, at which memcached 1.6.18 has its usual speed. */
const USUAL: readonly Request[] = [...SINGLE, { command: "set", depth: PIPELINE }, { command: "mg", depth: PIPELINE }];

export const SMALL: Dataset = { items: { valueBytes: 32 }, share: 1 };
const COUNTER_KEYS = { keyPrefix: "user:", keyTail: COUNTER };
/** With its twelve digits, a key has 100 bytes. */
const LONG_PREFIX = "shop:production:eu-west:catalogue:v2:rendered-fragments:product-page:en-GB:desktop:item:";

export const CASES: Readonly<Record<string, Case>> = {
  "32b": {
    ...SMALL,
    title: "32 B values",
    requests: [
      ...USUAL,
      { command: "ms", depth: PIPELINE },
      { command: "get", depth: PIPELINE, isUnfairToMemcached: true },
    ],
  },
  "1kb": { title: "1 KB values", items: { valueBytes: 1000 }, share: 0.1, requests: USUAL },
  "100kb": { title: "100 KB values", items: { valueBytes: 100_000 }, share: 0.001, requests: SINGLE },
  "1mb": { title: "1 MB values", items: { valueBytes: 1_000_000 }, share: 0.0001, requests: SINGLE },
  counters: { title: "Counters as keys", items: { valueBytes: 32, ...COUNTER_KEYS }, share: 1, requests: USUAL },
  uuids: { title: "UUIDs as keys", items: { valueBytes: 32, keyPrefix: "", keyTail: UUID }, share: 1, requests: USUAL },
  "long-keys": { title: "100 B keys", items: { valueBytes: 32, keyPrefix: LONG_PREFIX }, share: 1, requests: USUAL },
  incr: {
    title: "Counters as values",
    // A value of this size is the number in its key.
    items: { valueBytes: 4 * COUNTER.words, ...COUNTER_KEYS },
    share: 1,
    requests: [1, PIPELINE].map((depth) => ({ command: "incr", depth })),
  },
  multiget: { ...SMALL, title: "Many keys", requests: [{ command: "multiget", depth: 100 }] },
  growing: { ...SMALL, title: "New keys", grows: true, requests: [{ command: "set", depth: PIPELINE }] },
  evicting: { ...SMALL, title: "Full cache", share: 0.1, evicts: true, requests: USUAL },
  "two-threads": { ...SMALL, title: "Two threads", threads: 2, requests: USUAL },
  "many-items": { ...SMALL, title: "Ten times the items", share: 10, requests: USUAL },
};
