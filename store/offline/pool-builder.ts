/**
 * Builds a new pool: fills it under a temporary name, syncs it and renames it. So a crash, an error or an abort at any
 * point leaves the old pool or the new one, complete.
 */
import fs from "node:fs";
import { setImmediate as yieldToEventLoop } from "node:timers/promises";
import { explainingFailure, inheritAccess, openOwnFile, removeIfAllowed } from "../../base/files.js";
import type { Length, Seconds } from "../../base/units.js";
import { loadIndex } from "../../indexes/registry.js";
import type { Header } from "../../pmem/header.js";
import { Heap } from "../../pmem/heap/heap.js";
import { Geometry } from "../../pmem/layout.js";
import { windowsOf } from "../../pmem/mapping.js";
import type { Medium } from "../../pmem/medium.js";
import { PoolFile, temporaryPath } from "../../pmem/pool-file.js";
import type { Item } from "../item/item.js";
import { MARKS_WINDOW_BYTES, UsageMarks } from "../item/usage-marks.js";
import { privateStore } from "../open/attach.js";
import { mapSidecars, releaseSidecars, type SidecarFiles } from "../open/sidecar-files.js";
import { Outcome } from "../request.js";
import type { Store } from "../store.js";
import { Importer } from "./importer.js";

/** After this many bytes the event loop runs, for signal handlers and progress bars. */
const BATCH_BYTES: Length = 4 * 1024 * 1024;

export interface PoolSpec {
  readonly path: string;
  readonly header: Header;
  readonly now: Seconds;
  /** Writes the store's root, which must have a ceiling above the serial of every item. */
  readonly formatRoot: (medium: Medium) => void;
  readonly items: Iterable<Item>;
  /** Whether later items evict earlier ones, when not all fit. */
  readonly evicts: boolean;
  /** Whether to replace a pool that exists at `path`. The caller must hold that pool's lock. */
  readonly replaces: boolean;
  readonly onItem?: () => void;
  readonly signal?: AbortSignal;
}

export interface Built {
  readonly offered: number;
  readonly kept: number;
}

/** Items keep their CAS ids. Returns undefined if they do not fit, and may not be evicted. */
export function buildPool(spec: PoolSpec): Promise<Built | undefined> {
  return buildPoolWith(spec, (store) => fill(store, spec));
}

/** The new pool is renamed to its path, unless `filler` returns undefined. */
export async function buildPoolWith<Result>(
  spec: Omit<PoolSpec, "items">,
  filler: (store: Store, medium: Medium) => Result | undefined | Promise<Result | undefined>,
): Promise<Result | undefined> {
  const { path, header } = spec;
  const temporary = temporaryPath(path);
  const format = (medium: Medium, geometry: Geometry): void => {
    Heap.format(medium, geometry);
    spec.formatRoot(medium);
  };
  const draft = explainingFailure(path, () => PoolFile.draft(path, header, format));
  let sidecars: SidecarFiles | undefined;
  try {
    explainingFailure(`${temporary}.access`, () => fs.rmSync(`${temporary}.access`, { force: true }));
    sidecars = mapSidecars(temporary, new Geometry(header.poolBytes));
    const built = await filler(await storeOver(draft, sidecars, spec), draft.medium);
    if (built === undefined) return undefined;
    explainingFailure(path, () => {
      if (spec.replaces) inheritMarksPermissions(path, temporary);
      draft.publish({ replaces: spec.replaces });
      // The marks are only hints. If a crash leaves the old file, eviction chooses worse items until they are
      // rewritten.
      fs.renameSync(`${temporary}.access`, `${path}.access`);
    });
    return built;
  } finally {
    if (sidecars) releaseSidecars(sidecars);
    for (const suffix of ["access", "versions"]) removeIfAllowed(`${temporary}.${suffix}`);
    draft.discardIfUnpublished();
    draft.release();
  }
}

/** The new `.access` file gets the permissions of the old one, or those of the pool if there is no old one. */
function inheritMarksPermissions(path: string, temporary: string): void {
  const fd = openOwnFile(`${temporary}.access`);
  try {
    inheritAccess(fd, fs.existsSync(`${path}.access`) ? `${path}.access` : path);
  } finally {
    fs.closeSync(fd);
  }
}

async function storeOver(
  draft: PoolFile,
  sidecars: SidecarFiles,
  { header, evicts, now }: Omit<PoolSpec, "items">,
): Promise<Store> {
  const { medium } = draft;
  const geometry = new Geometry(header.poolBytes);
  const marks = new UsageMarks(windowsOf(sidecars.marks, MARKS_WINDOW_BYTES), geometry);
  const store = privateStore(medium, geometry, await loadIndex(header.indexName), marks, evicts);
  store.background.setClock(now);
  return store;
}

async function fill(store: Store, { items, evicts, header, onItem, signal }: PoolSpec): Promise<Built | undefined> {
  const { itemMaxBytes } = new Geometry(header.poolBytes);
  const importer = new Importer(store.parts);
  let offered = 0;
  let bytes = 0;
  for (const item of items) {
    const isKept = item.bytes <= itemMaxBytes && importer.putUnlessOutdated(item) === Outcome.done;
    if (!isKept && !evicts) return undefined;
    offered++;
    onItem?.();
    bytes += item.bytes;
    if (bytes < BATCH_BYTES) continue;
    bytes = 0;
    await yieldToEventLoop();
    signal?.throwIfAborted();
  }
  return { offered, kept: store.usage().leaves };
}
