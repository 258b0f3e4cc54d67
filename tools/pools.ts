/** The tools that work only on pools: `check`, `inspect`, `convert` and `salvage`. */
import fs from "node:fs";
import { DamagedPoolError, OperatorError, quote } from "../base/errors.js";
import { explainingFailure, type LockKind } from "../base/files.js";
import { MIB } from "../base/units.js";
import { unixTime } from "../base/wall-clock.js";
import { formatVersionOf } from "../pmem/header.js";
import { realPoolPath } from "../pmem/pool-file.js";
import { currentBootId } from "../pmem/pool-state.js";
import type { BoxShape } from "../store/boxes/check.js";
import { PoolReader } from "../store/offline/pool-reader.js";
import { LogReplay } from "../store/offline/replay.js";
import { rewritePool } from "../store/offline/rewrite.js";
import { salvagePool } from "../store/offline/salvage.js";
import type { StoreShape } from "../store/open/check.js";
import { refusalOf, SALVAGE_REMEDY } from "../store/open/recovery.js";
import { Gauges } from "../store/stats/gauges.js";
import { boxes, dimensions, type Invocation, items, say } from "./invocation.js";
import { Progress } from "./progress.js";

const STATES = { clean: "clean", crashed: "crashed", rebooted: "untrusted" } as const;

export interface CheckedPool {
  readonly reader: PoolReader;
  readonly shape: StoreShape;
  /** Including expired and flushed items that are not yet freed. */
  readonly itemCount: number;
}

/** Every tool but `salvage` starts with a full check. */
export async function withCheckedPool<Result>(
  path: string,
  work: (pool: CheckedPool) => Result | Promise<Result>,
  lock?: LockKind,
): Promise<Result> {
  let reader: PoolReader | undefined;
  try {
    const opened = await PoolReader.open(
      explainingFailure(path, () => realPoolPath(path)),
      currentBootId(),
      lock,
    );
    reader = opened;
    const gauges = new Gauges(opened.heap.metadata);
    const shape = await Progress.during("checking", gauges.usage().leaves, ({ add }) =>
      killable(() => opened.recoverAndCheck(add)),
    );
    return await work({ reader, shape, itemCount: gauges.usage().leaves });
  } catch (error) {
    if (!(error instanceof DamagedPoolError)) throw error;
    // An untrusted pool is expected to have torn pages, and its log may be intact. So report that in place of the
    // damage.
    reader?.refuseUntrusted();
    throw refusalOf(path, error, SALVAGE_REMEDY);
  } finally {
    reader?.close();
  }
}

/**
 * Lets a signal kill the process during `work`. A handler could not run until it ends, and read-only work needs no
 * clean-up.
 */
function killable<Result>(work: () => Result): Result {
  const handlers = (["SIGINT", "SIGTERM"] as const).map((signal) => [signal, process.listeners(signal)] as const);
  for (const [signal] of handlers) process.removeAllListeners(signal);
  try {
    return work();
  } finally {
    for (const [signal, listeners] of handlers) for (const listener of listeners) process.on(signal, listener);
  }
}

export function check({ operands: [path] }: Invocation): Promise<void> {
  return withCheckedPool(path, ({ reader, shape: { boxTree }, itemCount }) => {
    explainingFailure(path, () => LogReplay.of(reader.path, reader.heap.medium)?.close());
    reader.refuseUntrusted();
    process.stdout.write(
      `the pool ${quote(path)} is sound: ${items(itemCount)}, every checksum holds, and no space has leaked\n`,
    );
    if (boxTree === undefined) return;
    process.stdout.write(
      `its tree of boxes agrees with the items: ${boxes(boxTree.boxes)} of ${dimensions(boxTree.dimensions)}\n`,
    );
  });
}

export function inspect({ operands: [path], wantsJson }: Invocation): Promise<void> {
  return withCheckedPool(path, ({ reader, shape, itemCount }) => {
    const gauges = new Gauges(reader.heap.metadata);
    let live = 0;
    let liveBoxes = 0;
    for (const { box } of reader.items(unixTime())) {
      live++;
      if (box !== undefined) liveBoxes++;
    }
    const facts = {
      path: reader.path,
      format: formatVersionOf(reader.heap.medium),
      state: STATES[reader.condition],
      poolBytes: reader.header.poolBytes,
      index: reader.header.indexName,
      items: live,
      deadItems: itemCount - live,
      bytesByUse: gauges.bytesByUse(gauges.usage()),
      shape: shape.index,
      ...(shape.boxTree && { boxes: boxFacts(shape.boxTree, liveBoxes, gauges) }),
    };
    process.stdout.write(
      wantsJson ? `${JSON.stringify(facts, undefined, 2)}\n` : outline({ ...facts, path: quote(facts.path) }, ""),
    );
  });
}

function boxFacts(tree: BoxShape, live: number, gauges: Gauges): object {
  const { dimensions, nodes, leaves, height } = tree;
  return { live, dead: tree.boxes - live, dimensions, nodes, leaves, height, nodeBytes: gauges.boxUsage().nodeBytes };
}

function outline(facts: object, indent: string): string {
  const lines = Object.entries(facts).map(([name, value]: [string, unknown]) => {
    const title = indent + name.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
    if (typeof value === "object" && value !== null) return `${title}\n${outline(value, `${indent}  `)}`;
    return `${title.padEnd(20)} ${typeof value === "number" ? value.toLocaleString("en-US") : value}\n`;
  });
  return lines.join("");
}

export function convert({ operands: [path], poolBytes, indexName, signal }: Invocation): Promise<void> {
  const replace = async ({ reader, itemCount }: CheckedPool): Promise<void> => {
    reader.refuseUntrusted();
    const shape = { poolBytes: poolBytes ?? reader.header.poolBytes, indexName: indexName ?? reader.header.indexName };
    // Items may be dropped only if -m is given.
    const rewrite = { ...shape, now: unixTime(), evicts: poolBytes !== undefined, signal };
    const { offered, kept } = await Progress.during("converting", itemCount, ({ add }) =>
      rewritePool(reader, { ...rewrite, onItem: add }),
    );
    say(
      `converted ${quote(path)} to ${shape.poolBytes / MIB} MiB on ${shape.indexName}: kept ${items(kept)}, dropped ${items(offered - kept)}`,
    );
  };
  return withCheckedPool(path, replace, "exclusive");
}

export async function salvage({ operands: [from, to], signal }: Invocation): Promise<void> {
  for (const file of [to, `${to}.access`]) refuseExisting(file);
  const target = { path: explainingFailure(to, () => realPoolPath(to)), now: unixTime(), signal };
  const { kept, damaged } = await Progress.during("salvaging", undefined, ({ add }) =>
    salvagePool(from, { ...target, onItem: add }),
  ).catch((error: unknown) => {
    throw error instanceof DamagedPoolError
      ? new OperatorError(`${quote(from)} is beyond salvage: ${error.message}`, "restore a dump")
      : error;
  });
  say(`salvaged ${items(kept)} into ${quote(to)}, and left ${damaged} damaged ones`);
  say(
    "warning: they may be stale, since a later write or delete may have been lost; others may be missing without trace",
  );
}

export function refuseExisting(path: string): void {
  if (explainingFailure(path, () => fs.lstatSync(path, { throwIfNoEntry: false })) === undefined) return;
  throw new OperatorError(`${quote(path)} exists`, "name a new file, or delete that one first");
}
