/** The tools `dump` and `restore`. */
import fs from "node:fs";
import { dirname } from "node:path";
import { addAbortSignal } from "node:stream";
import { pipeline } from "node:stream/promises";
import { DamagedPoolError, OperatorError, quote } from "../base/errors.js";
import { createOwnFile, removeIfAllowed, syncFolder, systemReason } from "../base/files.js";
import type { Seconds } from "../base/units.js";
import { unixTime } from "../base/wall-clock.js";
import { NEVER } from "../store/item/item.js";
import type { PoolReader } from "../store/offline/pool-reader.js";
import { refusalOf } from "../store/open/recovery.js";
import { ByteReader } from "./byte-reader.js";
import { encodeDump } from "./dump-format.js";
import { readDump } from "./dump-input.js";
import { type Batches, type Entry, inBatches, isWorthMoving } from "./entry.js";
import { type Invocation, items, itemsWithBoxes, say } from "./invocation.js";
import { refuseExisting, withCheckedPool } from "./pools.js";
import { Progress } from "./progress.js";
import { Remote, serverAt } from "./remote.js";
import { RemoteSource } from "./remote-source.js";
import { RestoreCounts } from "./restore-counts.js";
import { poolTarget, remoteTarget, type Target } from "./targets.js";

const STANDARD_STREAM = "-";

export async function dump({ operands: [source, file = STANDARD_STREAM], signal }: Invocation): Promise<void> {
  if (file !== STANDARD_STREAM) refuseExisting(file);
  else if (process.stdout.isTTY) throw new OperatorError("a dump is not text", "name a file, or pipe it");
  const write = async (batches: Batches, total: number | undefined): Promise<void> => {
    const { count, boxCount } = await Progress.during("dumping", total, async (progress) => {
      const seen = { boxCount: 0 };
      await writeOut(encodeDump(counted(batches, progress, seen)), file, signal);
      return { ...seen, count: progress.count };
    });
    say(`dumped ${itemsWithBoxes(count, boxCount)}`);
  };

  const address = serverAt(source);
  if (address === undefined) {
    return withCheckedPool(source, ({ reader, itemCount }) => {
      reader.refuseUntrusted();
      return write(inBatches(entriesOf(reader)), itemCount);
    });
  }
  const connection = await Remote.connect(source, address);
  const stats = await connection.stats();
  const remote = new RemoteSource(connection, (stats.get("boxes") ?? 0) > 0);
  await write(inBatches(remote.entries()), stats.get("curr_items"));
  connection.close();
  if (remote.unreachable > 0) {
    throw new OperatorError(
      `the dump lacks ${items(remote.unreachable)} whose binary keys are too long for base64`,
      "dump the pool instead",
    );
  }
}

/**
 * A delayed flush_all is written as an expiry on each item, since a flush_all would also remove the target's own items.
 */
function* entriesOf(reader: PoolReader): Generator<Entry> {
  const { flushDeadline } = reader;
  for (const item of reader.items(unixTime())) {
    const { key, value, clientFlags, box } = item;
    const expiry = earlierOf(item.expiry, flushDeadline);
    if (isWorthMoving(item))
      yield { key: key.toBuffer(), value: value.toBuffer(), clientFlags, expiry, box: box?.slice() };
  }
}

function earlierOf(one: Seconds, other: Seconds): Seconds {
  if (one === NEVER) return other;
  return other === NEVER ? one : Math.min(one, other);
}

async function* counted(batches: Batches, progress: Progress, seen: { boxCount: number } = { boxCount: 0 }): Batches {
  for await (const batch of batches) {
    progress.add(batch.length);
    for (const { box } of batch) if (box !== undefined) seen.boxCount++;
    yield batch;
    // Writes to a file may never yield to the event loop, and a signal is handled only there.
    await new Promise(setImmediate);
  }
}

/** A file gets its name only once it is whole and synced, and never in place of another. */
async function writeOut(chunks: AsyncIterable<Buffer>, file: string, signal: AbortSignal): Promise<void> {
  const partial = `${file}.${process.pid}.partial`;
  try {
    if (file === STANDARD_STREAM) return await pipeline(chunks, process.stdout, { signal });
    const fd = createOwnFile(partial);
    await pipeline(chunks, fs.createWriteStream("", { fd, autoClose: false }), { signal });
    fs.fsyncSync(fd);
    fs.closeSync(fd);
    refuseExisting(file);
    fs.renameSync(partial, file);
    syncFolder(dirname(file));
  } catch (error) {
    if (file !== STANDARD_STREAM) removeIfAllowed(partial);
    const name = file === STANDARD_STREAM ? "the dump" : quote(file);
    throw new OperatorError(
      `cannot write ${name}: ${systemReason(error)}`,
      "mend that and dump again; the source is unchanged",
    );
  }
}

export async function restore(invocation: Invocation): Promise<void> {
  const [place, file = STANDARD_STREAM] = invocation.operands;
  if (file === STANDARD_STREAM && process.stdin.isTTY)
    throw new OperatorError("there is no dump to read", "name a file, or pipe one");
  const name = file === STANDARD_STREAM ? "standard input" : quote(file);
  const batches = await readDump(new ByteReader(chunksOf(file, name, invocation.signal)), name);
  const counts = new RestoreCounts(place);
  const target = await targetAt(place, invocation, counts);
  try {
    await Progress.during("restoring", undefined, async (progress) => {
      for await (const batch of counted(batches, progress)) {
        const now = unixTime();
        const live = batch.filter(({ expiry }) => expiry === NEVER || expiry > now);
        await target.store(live);
        counts.expired += batch.length - live.length;
      }
    });
  } catch (error) {
    if (error instanceof DamagedPoolError) throw refusalOf(place, error);
    if (error instanceof OperatorError || invocation.signal.aborted) await target.finish().catch(() => {});
    say(`${counts.restored} before this:`);
    throw error;
  }
  await target.finish();
  say(`${counts.restored}${counts.expired > 0 ? `, and left out ${counts.expired} that had expired` : ""}`);
  const { failure } = counts;
  if (failure !== undefined) throw failure;
}

async function targetAt(place: string, { poolBytes, indexName }: Invocation, counts: RestoreCounts): Promise<Target> {
  const address = serverAt(place);
  if (address !== undefined) {
    if (poolBytes !== undefined || indexName !== undefined)
      throw new OperatorError("-m and --index are for a pool", "leave them out");
    return remoteTarget(await Remote.connect(place, address), counts);
  }
  // A start would set an untrusted pool aside, and would not look for damage.
  if (fs.existsSync(place) && fs.statSync(place).size > 0)
    await withCheckedPool(place, ({ reader }) => reader.refuseUntrusted());
  return poolTarget({ path: place, poolBytes, indexName }, counts);
}

async function* chunksOf(file: string, name: string, signal: AbortSignal): AsyncGenerator<Buffer> {
  try {
    yield* addAbortSignal(signal, file === STANDARD_STREAM ? process.stdin : fs.createReadStream(file));
  } catch (error) {
    throw new OperatorError(`cannot read ${name}: ${systemReason(error)}`, "check its path and permissions");
  }
}
