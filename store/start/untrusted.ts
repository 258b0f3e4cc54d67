/** Replaces a pool that was open when its host went down or its disk was unmounted. */
import fs from "node:fs";
import { OperatorError, quote } from "../../base/errors.js";
import { allocatedBytes, freeBytes } from "../../base/files.js";
import { BASE, type Length } from "../../base/units.js";
import type { Header } from "../../pmem/header.js";
import { Heap } from "../../pmem/heap/heap.js";
import type { Geometry } from "../../pmem/layout.js";
import { type Medium, persistCount } from "../../pmem/medium.js";
import { PoolFile, temporaryPath } from "../../pmem/pool-file.js";
import { SERIAL_LIMIT } from "../item/item.js";
import { Root } from "../item/root.js";
import { SERIAL_MARGIN, serialCeiling } from "../item/serials.js";

export function setAsidePath(poolPath: string): string {
  return `${poolPath}.untrusted`;
}

/**
 * Puts an empty pool at its path, and keeps the old one under another name. There is a pool at the path at every
 * moment.
 */
export function replaceUntrusted(untrusted: PoolFile, header: Header): PoolFile {
  const aside = setAsidePath(untrusted.path);
  makeRoomBeside(untrusted, header.poolBytes, aside);
  // Clients may still hold the old pool's CAS ids, so the new one starts well above them.
  const ceiling = serialCeiling(untrusted.medium) + SERIAL_MARGIN;
  const isPlausible = Number.isInteger(ceiling) && ceiling > 0 && ceiling < SERIAL_LIMIT / 2;
  const format = (medium: Medium, geometry: Geometry): void => {
    Heap.format(medium, geometry);
    persistCount(medium, BASE, Root.serialCeiling, isPlausible ? ceiling : 0);
  };
  return PoolFile.create(untrusted.path, header, format, () => {
    fs.rmSync(aside, { force: true });
    fs.linkSync(untrusted.path, aside);
  });
}

/**
 * The pool that was set aside last time is about to be replaced anyway. It is deleted now only if that makes enough
 * room.
 */
function makeRoomBeside({ path }: PoolFile, needed: Length, aside: string): void {
  const free = freeBytes(path) + allocatedBytes(temporaryPath(path));
  if (free >= needed) return;
  if (free + allocatedBytes(aside) < needed) {
    throw new OperatorError(
      `the pool ${quote(path)} was open when its host went down or its disk was unmounted, and cannot be trusted, and the disk has no room to keep it beside a new one`,
      "delete it or move it to another disk, to start empty",
    );
  }
  fs.rmSync(aside);
}
