/**
 * Gets and scans that read the mapped pool. They take no lock, so they retry if a writer interferes, and every wait has
 * a time limit.
 */
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { Bytes, Slice } from "../../base/bytes.js";
import { KEY_MAX_BYTES } from "../../indexes/index.js";
import type { Item } from "../../store/item/item.js";
import { type ItemSink, Read } from "../../store/read/reader.js";
import { CacheError } from "../errors.js";
import { checkKey } from "../key.js";
import { Slab } from "../slab.js";
import type { ScanOptions } from "../types.js";
import type { AttachedPool, Keyed, NodeOfItems } from "./attached-pool.js";
import { unavailableError } from "./files.js";
import type { PoolTracker } from "./pool-tracker.js";

/** The read could not finish now. The caller tries again, or asks the server. */
export const TRY_AGAIN: unique symbol = Symbol("try again");
export type ReadResult = Buffer | undefined | typeof TRY_AGAIN;

/** After writers have interfered with this many tries, a reader sleeps briefly or asks the server. */
const IMMEDIATE_TRIES_MAX = 8;
const BRIEF_SLEEP_MS = 0.05;
/** `getSync` never blocks its thread for longer than this, whatever the timeout. */
const BLOCKING_MAX_MS = 1000;
const NODES_PER_TURN = 64;
const SCAN_RETRY_MS = 1;
const SCAN_BLOCKING_MAX_MS = 20;
const SLEEP_WORD: Int32Array = new Int32Array(new SharedArrayBuffer(4));

/** Copies a value out of the pool. */
class ValueSink implements ItemSink {
  value: Buffer | undefined = undefined;
  /** The blocks are small, because a value that the application keeps holds its whole block in memory. */
  private readonly slab: Slab = new Slab({ blockBytes: 8 * 1024, bufferMaxBytes: 4 * 1024, isZeroed: true });

  accept({ value }: Item): void {
    this.value = this.slab.copyOf(value);
  }

  retract(): void {
    this.value = undefined;
  }
}

export class DirectReads {
  private readonly key: Slice = new Slice().point(Bytes.allocate(KEY_MAX_BYTES), 0, 0);
  private readonly sink: ValueSink = new ValueSink();

  constructor(
    private readonly tracker: PoolTracker,
    private readonly timeoutMs: number,
  ) {}

  /** The key's bytes. They are valid until the next call. */
  encode(key: string): Slice {
    const { u8 } = this.key.bytes;
    let length = 0;
    if (typeof key === "string" && key.length <= KEY_MAX_BYTES) {
      for (; length < key.length; length++) {
        const char = key.charCodeAt(length);
        if (char <= 0x20 || char >= 0x7f) break;
        u8[length] = char;
      }
    }
    this.key.length = length > 0 && length === key.length ? length : Buffer.from(u8.buffer).write(checkKey(key));
    return this.key;
  }

  getSync(key: string): Buffer | undefined {
    const bytes = this.encode(key);
    const answer = this.read(this.tracker.current(), bytes, 0);
    return answer === TRY_AGAIN ? this.readWithRetries(bytes) : answer;
  }

  /** It never waits, and throws only for a bad key. */
  tryGet(key: string): ReadResult {
    const bytes = this.encode(key);
    try {
      return this.read(this.tracker.current(), bytes, 0);
    } catch (error) {
      if (error instanceof CacheError) return TRY_AGAIN;
      throw error;
    }
  }

  /** Needs an index with a remote protocol. The options must have been checked. */
  async *scan({ prefix = "", from = "", to }: ScanOptions): AsyncIterableIterator<string> {
    const [start, limit] = [Buffer.from(prefix), to === undefined ? undefined : Buffer.from(to)];
    const isWanted = (key: Buffer): boolean =>
      start.equals(key.subarray(0, start.length)) && !(limit && key.compare(limit) >= 0);
    let cursor: Buffer | undefined = [start, Buffer.from(from)].sort(Buffer.compare)[1];
    for (let nodes = 1; cursor !== undefined && isWanted(cursor); nodes++) {
      const { copies, end }: NodeOfItems = await this.keysFrom(cursor);
      for (const { key } of copies) if (isWanted(key)) yield key.toString();
      cursor = end;
      if (nodes % NODES_PER_TURN === 0) await nextTurn();
    }
  }

  private read(attached: AttachedPool, key: Slice, deadlineMs: number): ReadResult {
    const { sink } = this;
    let read = Read.disturbed;
    try {
      for (let tries = 0; read === Read.disturbed && tries < IMMEDIATE_TRIES_MAX; tries++)
        read = attached.read(key, sink);
    } catch (error) {
      return this.throwIfDamaged(attached, error);
    }
    const { value } = sink;
    sink.value = undefined;
    // Let the server see a damaged item, so that it removes and counts it. A read that cannot ask the server reports a
    // miss.
    if (read === Read.damaged && deadlineMs === 0) return TRY_AGAIN;
    return read !== Read.disturbed && isSafeToReturn(attached, deadlineMs) ? value : TRY_AGAIN;
  }

  private readWithRetries(key: Slice): Buffer | undefined {
    const waitMaxMs = Math.min(this.timeoutMs, BLOCKING_MAX_MS);
    for (const deadlineMs = performance.now() + waitMaxMs; performance.now() < deadlineMs; sleepBriefly()) {
      const answer = this.read(this.tracker.current(), key, deadlineMs);
      if (answer !== TRY_AGAIN) return answer;
    }
    throw timeoutError(waitMaxMs);
  }

  private tryKeysFrom(cursor: Buffer, deadlineMs: number): NodeOfItems | undefined {
    const attached = this.tracker.current();
    if (attached.remote === undefined) throw unavailableError(this.tracker.path, "its index changed during the scan");
    let found: NodeOfItems | undefined;
    try {
      for (let tries = 0; found === undefined && tries < IMMEDIATE_TRIES_MAX; tries++)
        found = attached.nodeFrom(attached.remote, cursor, keyOf);
    } catch (error) {
      this.throwIfDamaged(attached, error);
    }
    return isSafeToReturn(attached, deadlineMs) ? found : undefined;
  }

  /**
   * Retries through a server restart, as a scan over the connection does. It blocks only briefly, to wait for a log
   * sync.
   */
  private async keysFrom(cursor: Buffer): Promise<NodeOfItems> {
    let lastError: unknown;
    for (
      const deadlineMs = performance.now() + this.timeoutMs;
      performance.now() < deadlineMs;
      await sleep(SCAN_RETRY_MS)
    ) {
      try {
        const found = this.tryKeysFrom(cursor, performance.now() + SCAN_BLOCKING_MAX_MS);
        if (found !== undefined) return found;
      } catch (error) {
        if (!(error instanceof CacheError) || error.code === "CLOSED") throw error;
        lastError = error;
      }
    }
    throw lastError ?? timeoutError(this.timeoutMs);
  }

  /** An error means damage only if the same server still runs. A restarted server may have reused any memory. */
  private throwIfDamaged(attached: AttachedPool, error: unknown): typeof TRY_AGAIN {
    if (attached.isCurrent) throw unavailableError(this.tracker.path, `it seems damaged (${error})`, error);
    return TRY_AGAIN;
  }
}

/** Whether the data just read is safe to return: its server still runs, and the write-ahead log has been synced. */
function isSafeToReturn(attached: AttachedPool, deadlineMs: number): boolean {
  const { logPositions } = attached;
  for (const logged = logPositions.logged(); !logPositions.isDurable(logged); sleepBriefly()) {
    if (!attached.isCurrent || deadlineMs === 0 || performance.now() >= deadlineMs) return false;
  }
  return attached.isCurrent;
}

function keyOf({ key }: Item): Keyed {
  return { key: key.toBuffer() };
}

function timeoutError(waitedMs: number): CacheError {
  return new CacheError(
    "TIMEOUT",
    `for ${waitedMs} ms the pool kept changing under the read, or its log was not synced`,
  );
}

function sleepBriefly(): void {
  Atomics.wait(SLEEP_WORD, 0, 0, BRIEF_SLEEP_MS);
}
