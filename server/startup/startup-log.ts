/**
 * The log lines of a start. The first says where the server listens, what it found in the pool, and how long recovery
 * took.
 */
import type { Logger } from "pino";
import { quote } from "../../base/errors.js";
import { MIB } from "../../base/units.js";
import type { ServerFacts } from "../../protocol/host.js";
import type { StartReport } from "../../store/start/start.js";
import { formatListeners } from "../net/listen.js";
import type { Startup } from "./startup.js";

export function logStartup(log: Logger, facts: ServerFacts, startup: Startup, notices: readonly string[]): void {
  const { listeners } = startup;
  const { path: poolPath, dax } = startup.store.file;
  const { start, transport, threads, indexName } = facts;
  const listening = listeners.map(({ name }) => name);
  const pool = `${quote(poolPath)} (${facts.poolBytes / MIB} MiB, ${indexName})`;
  const ms = (start.recoveryMicroseconds / 1000).toFixed(1);
  log.info(
    { start: { listening, transport, threads, pool: poolPath, index: indexName, ...start } },
    `stillcached ${facts.version} listening on ${formatListeners(listeners)} (${transport}, ${count(threads, "thread")}); ` +
      `${describeStart(start, pool)} in ${ms} ms`,
  );
  if (start.setAsideAs !== undefined) {
    log.warn(
      "the pool was open when its host went down or its disk was unmounted, so its pages may have reached the disk in any order; " +
        `it was moved to ${quote(start.setAsideAs)}, and the cache starts empty; stillcached salvage can copy its items out`,
    );
  }
  if (start.downtimeSeconds !== undefined) {
    log.warn(
      `the server was down for ${start.downtimeSeconds} s, which is more than --max-downtime; the cache starts empty`,
    );
  }
  if (startup.store.shared.log?.lacksRoom) {
    log.warn("the disk has too little room for the log, which can grow to four times -m; the server stops if it fills");
  }
  for (const reason of startup.transport.skipped) log.info(`using ${transport}, because ${reason}`);
  if (dax === "yes") log.info("the pool is on DAX, and survives the loss of power; no latency is emulated");
  if (dax === "without libpmem")
    log.warn("the pool is on DAX, but libpmem is missing; install it to survive the loss of power");
  for (const notice of [...notices, ...startup.notices]) log.info(notice);
  for (const warning of startup.warnings) log.warn(warning);
}

function describeStart({ lastStart, items, wasChecked }: StartReport, pool: string): string {
  const contents = count(items, "item");
  switch (lastStart) {
    case "created":
      return `created ${pool}`;
    case "clean":
      return `found ${contents} in ${pool} after a clean stop`;
    case "recovered":
      return `${wasChecked ? "checked and recovered" : "recovered"} ${contents} from ${pool} after a crash`;
    case "rebuilt":
      return `rebuilt ${pool} with ${contents} from its log, after its host went down or its disk failed`;
    case "discarded":
      return `discarded and created anew ${pool}`;
  }
}

function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? "" : "s"}`;
}
