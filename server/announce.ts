import type { Logger } from "pino";
import { quote } from "../pmem/errors.js";
import { MIB } from "../pmem/units.js";
import type { ServerFacts } from "../protocol/host.js";
import type { StartReport } from "../store/start.js";
import { formatEndpoint, formatListeners, type Listener } from "./listen.js";

/** Logs the first line: where the server listens, what it found in the pool, and how long recovery took. */
export function announce(log: Logger, facts: ServerFacts, listeners: readonly Listener[], poolPath: string): void {
  const { start, transport, threads, indexName } = facts;
  const listening = listeners.map(({ address }) => formatEndpoint(address));
  const pool = `${quote(poolPath)} (${facts.poolBytes / MIB} MiB, ${indexName})`;
  const ms = (start.recoveryMicroseconds / 1000).toFixed(1);
  log.info(
    { start: { listening, transport, threads, pool: poolPath, index: indexName, ...start } },
    `stillcached ${facts.version} listening on ${formatListeners(listeners)} (${transport}, ${count(threads, "thread")}); ` +
      `${finding(start, pool)} in ${ms} ms`,
  );
  if (start.setAsideAs !== undefined) {
    log.warn(
      "the pool was open when its host went down, so its pages may have reached the disk in any order; " +
        `it was moved to ${quote(start.setAsideAs)}, and the cache starts empty`,
    );
  }
}

function finding({ lastStart, items, wasChecked }: StartReport, pool: string): string {
  const contents = count(items, "item");
  switch (lastStart) {
    case "created":
      return `created ${pool}`;
    case "clean":
      return `found ${contents} in ${pool} after a clean stop`;
    case "recovered":
      return `${wasChecked ? "checked and recovered" : "recovered"} ${contents} from ${pool} after a crash`;
    case "discarded":
      return `discarded and created anew ${pool}`;
  }
}

function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? "" : "s"}`;
}
