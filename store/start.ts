/**
 * What a start makes of the file that it finds.
 *
 *   missing or empty                    → create a pool
 *   clean                               → serve
 *   open, this boot, this file          → finish the one intent, and serve
 *   open, this boot, a copy             → recover and check a private copy in full; then the same
 *   open, another boot                  → move it aside, and create a pool
 *   foreign, damaged, newer or in use   → refuse, and change nothing
 */
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import type { IndexKind } from "../indexes/index.js";
import { DEFAULT_INDEX, loadIndex } from "../indexes/registry.js";
import { mapCompanion } from "../pmem/companion-file.js";
import { DamagedPoolError, OperatorError, quote } from "../pmem/errors.js";
import { explainingFailure } from "../pmem/files.js";
import { HASH_SEED_BYTES, type Header } from "../pmem/header.js";
import { Heap, type ReuseObserver } from "../pmem/heap/heap.js";
import { lastSequence } from "../pmem/heap/intent.js";
import { usageOf } from "../pmem/heap/usage.js";
import { Geometry } from "../pmem/layout.js";
import { preferHugePages, viewOf } from "../pmem/mapping.js";
import { type Medium, persistCount } from "../pmem/medium.js";
import { PoolFile, realPoolPath } from "../pmem/pool-file.js";
import { BASE, type Length, MIB } from "../pmem/units.js";
import { accessBytes } from "./access.js";
import { checkRoot, checkStore } from "./check.js";
import { SERIAL_LIMIT } from "./item.js";
import { Root } from "./root.js";
import { Serials, serialCeiling } from "./serials.js";
import type { SharedStore } from "./shared.js";
import { TreeLock } from "./tree-lock.js";
import { VERSIONS_BYTES, Versions } from "./versions.js";

export const DEFAULT_POOL_BYTES: Length = 64 * MIB;

/** An untrusted pool's ceiling may be as old as the last write-back. This is nine hours of writes at full speed. */
const UNTRUSTED_SERIAL_MARGIN = 2 ** 36;
const NO_READERS: ReuseObserver = { freed: (): void => {}, finished: (): void => {} };

export interface StartRequest {
  readonly path: string;
  /** If either is undefined, an existing pool keeps its own. */
  readonly poolBytes: Length | undefined;
  readonly indexName: string | undefined;
  readonly itemMaxBytes: Length;
  readonly bootId: string;
}

export interface StartReport {
  readonly lastStart: "created" | "clean" | "recovered" | "discarded";
  readonly items: number;
  readonly recoveryMicroseconds: number;
  readonly wasChecked: boolean;
  /** Where a discarded pool went. */
  readonly setAsideAs: string | undefined;
}

export interface StartedStore {
  readonly file: PoolFile;
  readonly shared: SharedStore;
  readonly report: StartReport;
}

export async function startStore(request: StartRequest): Promise<StartedStore> {
  const path = explainingFailure(request.path, () => realPoolPath(request.path));
  let found: PoolFile | undefined;
  try {
    const openingBegan = performance.now();
    found = explainingFailure(path, () => PoolFile.open(path));
    const openingMs = performance.now() - openingBegan;
    const header = chooseHeader(request, found);
    const indexKind = await loadIndex(header.indexName);
    const began = performance.now() - openingMs;
    return explainingFailure(path, () => start(path, found, header, indexKind, request.bootId, began));
  } catch (error) {
    found?.release();
    throw error instanceof DamagedPoolError ? refusalOf(path, error) : error;
  }
}

export function refusalOf(path: string, damage: Error): OperatorError {
  return new OperatorError(
    `the pool ${quote(path)} is damaged: ${damage.message}`,
    "restore a whole copy of it, or move it away to start empty",
  );
}

/** A heap for a pool that nobody else is using. */
export function privateHeap(medium: Medium, geometry: Geometry, indexKind: IndexKind): Heap {
  return new Heap(medium, geometry, indexKind.nodeSizes, NO_READERS);
}

function chooseHeader(request: StartRequest, found: PoolFile | undefined): Header {
  const poolBytes = request.poolBytes ?? found?.header.poolBytes ?? DEFAULT_POOL_BYTES;
  const indexName = request.indexName ?? found?.header.indexName ?? DEFAULT_INDEX;
  if (found !== undefined && poolBytes !== found.header.poolBytes) {
    throw new OperatorError(
      `the pool ${quote(found.path)} has ${found.header.poolBytes / MIB} MiB, but -m asks for ${poolBytes / MIB}`,
      "leave out -m to keep the pool, or move it away to start empty",
    );
  }
  if (found !== undefined && indexName !== found.header.indexName) {
    throw new OperatorError(
      `the pool ${quote(found.path)} has the index ${quote(found.header.indexName)}, but --index asks for ${indexName}`,
      "leave out --index to keep the pool, or move it away to start empty",
    );
  }
  if (2 * request.itemMaxBytes > poolBytes) {
    throw new OperatorError(
      `-I is more than half of the pool's ${poolBytes / MIB} MiB`,
      "lower -I, or use a larger pool",
    );
  }
  return { poolBytes, indexName, hashSeed: randomBytes(HASH_SEED_BYTES) };
}

function start(
  path: string,
  found: PoolFile | undefined,
  header: Header,
  indexKind: IndexKind,
  bootId: string,
  began: number,
): StartedStore {
  const condition = found?.condition(bootId);
  const setAsideAs = condition === "rebooted" ? `${path}.untrusted` : undefined;
  const file =
    found && setAsideAs
      ? replaceUntrusted(found, header, setAsideAs)
      : (found ?? PoolFile.create(path, header, Heap.format));
  const geometry = new Geometry(header.poolBytes);

  const wasChecked = condition === "copied" || (condition === "crashed" && !matchesVersions(file));
  // Whatever can refuse the pool does so here, before its first write.
  file.rehearse((medium) => {
    const heap = privateHeap(medium, geometry, indexKind);
    heap.recover();
    if (wasChecked) checkStore(heap, indexKind);
    else checkRoot(heap);
  });
  const versions = mapCompanion(`${path}.versions`, VERSIONS_BYTES);
  const access = mapCompanion(`${path}.access`, accessBytes(geometry));
  preferHugePages(access);

  file.markOpen(bootId);
  const readers = new Versions(viewOf(versions));
  const heap = new Heap(file.medium, geometry, indexKind.nodeSizes, readers);
  heap.recover();
  readers.reset(lastSequence(file.medium));
  if (file !== found) found?.release();

  const serials = Serials.share(file.medium);
  return {
    file,
    shared: { indexName: header.indexName, pool: file.mapping, versions, access, lock: TreeLock.share(), serials },
    report: {
      lastStart: condition === undefined ? "created" : LAST_STARTS[condition],
      items: usageOf(heap.ledger).leaves,
      recoveryMicroseconds: Math.round((performance.now() - began) * 1000),
      wasChecked,
      setAsideAs,
    },
  };
}

const LAST_STARTS = { clean: "clean", crashed: "recovered", copied: "recovered", rebooted: "discarded" } as const;

/** Clients may still hold the old pool's CAS ids, so the new one starts well above them. */
function replaceUntrusted(untrusted: PoolFile, header: Header, setAsideAs: string): PoolFile {
  const ceiling = serialCeiling(untrusted.medium) + UNTRUSTED_SERIAL_MARGIN;
  const isPlausible = Number.isInteger(ceiling) && ceiling > 0 && ceiling < SERIAL_LIMIT / 2;
  const format = (medium: Medium, geometry: Geometry): void => {
    Heap.format(medium, geometry);
    persistCount(medium, BASE, Root.serialCeiling, isPlausible ? ceiling : 0);
  };
  fs.rmSync(setAsideAs, { force: true });
  return PoolFile.create(untrusted.path, header, format, () => fs.renameSync(untrusted.path, setAsideAs));
}

/**
 * A copy that was written over the pool has the pool's identity, but not the sequence number that the dead server
 * last published: that is the pool's, or one behind if the server died within an operation.
 */
function matchesVersions(file: PoolFile): boolean {
  const path = `${file.path}.versions`;
  if (fs.statSync(path, { throwIfNoEntry: false })?.size !== VERSIONS_BYTES) return false;
  const published = new Versions(Uint8Array.from(fs.readFileSync(path)).buffer).sequence();
  return (lastSequence(file.medium) - published) >>> 0 <= 1;
}
