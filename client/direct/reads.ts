import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { KEY_MAX_BYTES } from "../../indexes/index.js";
import { Bytes, Slice } from "../../pmem/bytes.js";
import type { Item } from "../../store/item.js";
import { type ItemSink, Read } from "../../store/reader.js";
import { CacheError } from "../errors.js";
import { checkKey } from "../key.js";
import { Slab } from "../slab.js";
import type { ScanOptions } from "../types.js";
import type { Attachment, Keyed, NodeOfItems } from "./attachment.js";
import { unavailable } from "./files.js";
import type { Follower } from "./follower.js";

/** The pool has no answer at this moment. */
export const NOT_NOW: unique symbol = Symbol("not now");
export type Answer = Buffer | undefined | typeof NOT_NOW;

/** After this many disturbed reads a reader naps, or asks the server. */
const EAGER_TRIES_MAX = 8;
const NAP_MS = 0.05;
/** `getSync` holds up its thread for no longer, whatever the time-out. */
const BLOCKING_MAX_MS = 1000;
const NODES_PER_TURN = 64;
const SCAN_RETRY_MS = 1;
const SCAN_BLOCKING_MAX_MS = 20;
const NAP: Int32Array = new Int32Array(new SharedArrayBuffer(4));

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

/** Reads from the mapping. No lock is there to fall back on, so every wait has a bound. */
export class DirectReads {
  private readonly key: Slice = new Slice().point(Bytes.allocate(KEY_MAX_BYTES), 0, 0);
  private readonly sink: ValueSink = new ValueSink();

  constructor(
    private readonly follower: Follower,
    private readonly timeoutMs: number,
  ) {}

  /** The key's bytes, until the next call. */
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
    const answer = this.read(this.follower.current(), bytes, 0);
    return answer === NOT_NOW ? this.readPatiently(bytes) : answer;
  }

  /** It never waits, and throws only for a bad key. */
  tryGet(key: string): Answer {
    const bytes = this.encode(key);
    try {
      return this.read(this.follower.current(), bytes, 0);
    } catch (error) {
      if (error instanceof CacheError) return NOT_NOW;
      throw error;
    }
  }

  /** Only on an index that was made for clients. The options must have been checked. */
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

  private read(attachment: Attachment, key: Slice, deadlineMs: number): Answer {
    const { sink } = this;
    let read = Read.disturbed;
    try {
      for (let tries = 0; read === Read.disturbed && tries < EAGER_TRIES_MAX; tries++)
        read = attachment.read(key, sink);
    } catch (error) {
      return this.afterFault(attachment, error);
    }
    const { value } = sink;
    sink.value = undefined;
    // The server removes a damaged item, and counts it. For a read that cannot ask the server, it is a miss.
    if (read === Read.damaged && deadlineMs === 0) return NOT_NOW;
    return read !== Read.disturbed && mayBeShown(attachment, deadlineMs) ? value : NOT_NOW;
  }

  private readPatiently(key: Slice): Buffer | undefined {
    const patienceMs = Math.min(this.timeoutMs, BLOCKING_MAX_MS);
    for (const deadlineMs = performance.now() + patienceMs; performance.now() < deadlineMs; nap()) {
      const answer = this.read(this.follower.current(), key, deadlineMs);
      if (answer !== NOT_NOW) return answer;
    }
    throw tooBusy(patienceMs);
  }

  private tryKeysFrom(cursor: Buffer, deadlineMs: number): NodeOfItems | undefined {
    const attachment = this.follower.current();
    if (attachment.remote === undefined) throw unavailable(this.follower.path, "its index changed during the scan");
    let found: NodeOfItems | undefined;
    try {
      for (let tries = 0; found === undefined && tries < EAGER_TRIES_MAX; tries++)
        found = attachment.nodeFrom(attachment.remote, cursor, keyOf);
    } catch (error) {
      this.afterFault(attachment, error);
    }
    return mayBeShown(attachment, deadlineMs) ? found : undefined;
  }

  /** It sits out a restart, as a scan over the connection does. It blocks for a moment at most, to see a sync end. */
  private async keysFrom(cursor: Buffer): Promise<NodeOfItems> {
    let fault: unknown;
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
        fault = error;
      }
    }
    throw fault ?? tooBusy(this.timeoutMs);
  }

  /** A server that has started since may have reused anything. */
  private afterFault(attachment: Attachment, error: unknown): typeof NOT_NOW {
    if (attachment.isCurrent) throw unavailable(this.follower.path, `it seems damaged (${error})`, error);
    return NOT_NOW;
  }
}

/** Whether what was just read is the running server's, and can no longer be lost. */
function mayBeShown(attachment: Attachment, deadlineMs: number): boolean {
  const { versions } = attachment;
  for (const logged = versions.logged(); !versions.isDurable(logged); nap()) {
    if (!attachment.isCurrent || deadlineMs === 0 || performance.now() >= deadlineMs) return false;
  }
  return attachment.isCurrent;
}

function keyOf({ key }: Item): Keyed {
  return { key: key.toBuffer() };
}

function tooBusy(waitedMs: number): CacheError {
  return new CacheError(
    "TIMEOUT",
    `for ${waitedMs} ms the pool kept changing under the read, or its log was not synced`,
  );
}

function nap(): void {
  Atomics.wait(NAP, 0, 0, NAP_MS);
}
