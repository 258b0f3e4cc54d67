/**
 * The table of "A Write-friendly Hashing Scheme for Non-volatile Memory Systems": the lowest levels of a binary tree, one
 * after another. Each of a key's two hashes picks a slot of the first level, and the key lies on the path from one of
 * those towards the root. No key ever moves, until both paths of a new key are full and the table doubles.
 *
 *   │ a b c d e f g h │ ab cd ef gh │ abcd efgh │ unused │
 */
import type { Slice } from "../../../base/bytes.js";
import type { IndexKind } from "../../index.js";
import { Scheme, secondHash } from "./scheme.js";
import { staticHashKind } from "./static-hash.js";
import { NO_SLOT, type Slot, type Table } from "./table.js";

const RESERVED_LEVELS = 8;
const MINIATURE_RESERVED_LEVELS = 3;

class Path extends Scheme {
  constructor(
    table: Table,
    private readonly levels: number,
  ) {
    super(table);
  }

  override get slots(): number {
    return this.startOf(this.levels);
  }

  /** Both paths are followed to their ends, since a removal leaves a gap. */
  find(hash: number, key: Slice | undefined): Slot {
    const { table } = this;
    const second = secondHash(hash);
    let slot = NO_SLOT;
    for (let level = 0; slot === NO_SLOT && level < this.levels; level++) {
      slot = table.search(this.onPath(hash, level), 1, hash, key);
      if (slot === NO_SLOT) slot = table.search(this.onPath(second, level), 1, hash, key);
    }
    return slot;
  }

  prefetch(hash: number): number {
    return this.table.hashAt(this.onPath(hash, 0)) ^ this.table.hashAt(this.onPath(secondHash(hash), 0));
  }

  freeSlot(hash: number): Slot {
    const { table } = this;
    const second = secondHash(hash);
    let slot = NO_SLOT;
    for (let level = 0; slot === NO_SLOT && level < this.levels; level++) {
      slot = table.firstFree(this.onPath(hash, level), 1);
      if (slot === NO_SLOT) slot = table.firstFree(this.onPath(second, level), 1);
    }
    return slot;
  }

  private startOf(level: number): Slot {
    return this.table.width - (this.table.width >> level);
  }

  private onPath(hash: number, level: number): Slot {
    return this.startOf(level) + ((hash & ((this.table.width >> 1) - 1)) >> level);
  }
}

export const path: IndexKind = staticHashKind(
  (table) => new Path(table, RESERVED_LEVELS),
  (table) => new Path(table, MINIATURE_RESERVED_LEVELS),
);
