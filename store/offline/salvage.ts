/**
 * Copies the intact items out of a pool in any state: damaged, truncated, without its header, or left by a power loss.
 */
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { OperatorError, quote } from "../../base/errors.js";
import { explainingFailure } from "../../base/files.js";
import { BASE } from "../../base/units.js";
import { DEFAULT_INDEX, INDEX_NAMES, loadIndex } from "../../indexes/registry.js";
import { HASH_SEED_BYTES, HeaderField, remainsOfHeader } from "../../pmem/header.js";
import type { Heap } from "../../pmem/heap/heap.js";
import { Geometry, Size } from "../../pmem/layout.js";
import type { Medium } from "../../pmem/medium.js";
import { openForReading } from "../../pmem/pool-file.js";
import { PrivateCopy } from "../../pmem/private-copy.js";
import { type Item, NEVER, SERIAL_LIMIT } from "../item/item.js";
import { Root } from "../item/root.js";
import { SERIAL_MARGIN } from "../item/serials.js";
import { checkSerials } from "../open/check.js";
import { privateHeap } from "../open/recovery.js";
import { buildPool, type PoolSpec } from "./pool-builder.js";
import { type Losses, liveItems } from "./walk.js";

export interface Salvaged extends Losses {
  readonly kept: number;
}

export async function salvagePool(
  from: string,
  target: Pick<PoolSpec, "path" | "now" | "onItem" | "signal">,
): Promise<Salvaged> {
  const fd = explainingFailure(from, () => openForReading(from));
  try {
    const start = Buffer.alloc(HeaderField.end);
    fs.readSync(fd, start);
    const fileBytes = fs.fstatSync(fd).size;
    const remains = remainsOfHeader(start, fileBytes, from);
    const geometry = new Geometry(remains.poolBytes);
    // To touch a page beyond the end of the file would be a SIGBUS.
    const endPage = Math.min(geometry.pageCount, Math.floor(fileBytes / Size.page));
    if (endPage <= geometry.firstHeapPage) throw nothingIn(from);
    const indexName = INDEX_NAMES.find((name) => name === remains.indexName) ?? DEFAULT_INDEX;
    const indexKind = await loadIndex(indexName);
    const copy = explainingFailure(from, () => new PrivateCopy(fd, geometry, endPage * Size.page));
    try {
      copy.prefetch();
      const heap = privateHeap(copy.medium, geometry, indexKind);
      const header = { poolBytes: remains.poolBytes, indexName, hashSeed: randomBytes(HASH_SEED_BYTES) };
      return await copyOut(heap, endPage, from, { ...target, header });
    } finally {
      copy.release();
    }
  } finally {
    fs.closeSync(fd);
  }
}

async function copyOut(
  heap: Heap,
  endPage: number,
  from: string,
  target: Pick<PoolSpec, "path" | "now" | "header">,
): Promise<Salvaged> {
  const old = heap.medium;
  attempt(() => heap.recover());
  // A damaged flush mark or deadline could make every item look dead, so they are reset.
  if (!attempt(() => checkSerials(old))) {
    for (const count of [Root.serialCeiling, Root.flushMark]) old.commitCount(BASE, count, 0);
    old.storeFixed(Root.flushDeadline, NEVER);
  }
  const losses = { damaged: 0 };
  function* items(counted?: Losses): Generator<Item> {
    for (const item of liveItems(heap, endPage, target.now, counted)) if (item.serial < SERIAL_LIMIT / 2) yield item;
  }
  let highest = 0;
  for (const { serial } of items(losses)) highest = Math.max(highest, serial);
  if (highest === 0) throw nothingIn(from);

  const formatRoot = (medium: Medium): void => {
    const ceiling = Math.max(highest, Math.min(old.loadDouble(BASE, Root.serialCeiling), SERIAL_LIMIT / 2));
    medium.commitCount(BASE, Root.serialCeiling, ceiling + SERIAL_MARGIN);
    for (const word of [Root.flushDeadline, Root.lastAlive]) medium.storeFixed(word, old.loadFixed(word));
  };
  const built = await buildPool({ ...target, formatRoot, items: items(), evicts: true, replaces: false });
  return { kept: built?.kept ?? 0, damaged: losses.damaged };
}

/** Ignores any error. Damage can make the work fail in any way, and the items can be read without it. */
function attempt(work: () => void): boolean {
  try {
    work();
    return true;
  } catch {
    return false;
  }
}

function nothingIn(path: string): OperatorError {
  return new OperatorError(`${quote(path)} holds no live item that is intact`, "restore a dump, or start empty");
}
