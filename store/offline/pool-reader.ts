/**
 * Reads a pool that no server is using. It locks the file and recovers it in a private mapping, so the file never
 * changes.
 */
import fs from "node:fs";
import { OperatorError, quote } from "../../base/errors.js";
import { explainingFailure, type LockKind } from "../../base/files.js";
import type { Seconds } from "../../base/units.js";
import type { IndexKind } from "../../indexes/index.js";
import { loadIndex } from "../../indexes/registry.js";
import type { Header } from "../../pmem/header.js";
import type { Heap } from "../../pmem/heap/heap.js";
import { Geometry } from "../../pmem/layout.js";
import { openForReading, readHeader } from "../../pmem/pool-file.js";
import { type Condition, conditionOf } from "../../pmem/pool-state.js";
import { PrivateCopy } from "../../pmem/private-copy.js";
import { witnessOf } from "../../pmem/witness.js";
import type { Item } from "../item/item.js";
import { Root } from "../item/root.js";
import { checkStore, type StoreShape } from "../open/check.js";
import { privateHeap, recoverStore } from "../open/recovery.js";
import { liveItems } from "./walk.js";

export class PoolReader {
  readonly heap: Heap;
  /**
   * `copied` and `doubtful` count as `crashed`. They differ only in needing a full check, and a reader always does one.
   */
  readonly condition: Exclude<Condition, "copied" | "doubtful">;

  private constructor(
    readonly path: string,
    readonly header: Header,
    readonly indexKind: IndexKind,
    private readonly fd: number,
    private readonly copy: PrivateCopy,
    bootId: string,
  ) {
    const { medium } = copy;
    const condition = conditionOf(medium, { bootId, fileIdentity: "", witness: witnessOf(fd, path), isDax: false });
    this.condition = condition === "copied" || condition === "doubtful" ? "crashed" : condition;
    this.heap = privateHeap(medium, new Geometry(header.poolBytes), indexKind);
  }

  static async open(path: string, bootId: string, lock: LockKind = "shared"): Promise<PoolReader> {
    const fd = explainingFailure(path, () => openForReading(path, lock));
    let copy: PrivateCopy | undefined;
    try {
      const header = explainingFailure(path, () => readHeader(fd, path));
      const indexKind = await loadIndex(header.indexName);
      copy = explainingFailure(path, () => new PrivateCopy(fd, new Geometry(header.poolBytes)));
      return new PoolReader(path, header, indexKind, fd, copy, bootId);
    } catch (error) {
      copy?.release();
      fs.closeSync(fd);
      throw error;
    }
  }

  /** Must come before the heap is read. It calls `onItem` for each item that it has verified. */
  recoverAndCheck(onItem?: () => void): StoreShape {
    this.copy.prefetch();
    recoverStore(this.heap, this.indexKind);
    return checkStore(this.heap, this.indexKind, onItem);
  }

  refuseUntrusted(): void {
    if (this.condition !== "rebooted") return;
    throw new OperatorError(
      `the pool ${quote(this.path)} was open when its host went down or its disk was unmounted, so its items may be stale`,
      "start the server if the pool has a log, or else copy them out with stillcached salvage",
    );
  }

  /** When a delayed `flush_all` is due, or `NEVER`. */
  get flushDeadline(): Seconds {
    return this.heap.medium.loadFixed(Root.flushDeadline) >>> 0;
  }

  items(now: Seconds): Generator<Item> {
    return liveItems(this.heap, this.heap.geometry.pageCount, now);
  }

  close(): void {
    this.copy.release();
    fs.closeSync(this.fd);
  }
}
