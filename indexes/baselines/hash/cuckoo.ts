/**
 * Cuckoo hashing: a key lies in one of two buckets, so a search reads two lines at most. To make room, other keys move
 * to their other buckets. The table doubles when 16 keys have been tried without success.
 *
 * A bucket has four slots. Pagh and Rodler use one, but then three keys with the same 32-bit hash would fit in no
 * table, and five million keys are likely to include three such keys.
 */
import type { Slice } from "../../../base/bytes.js";
import type { IndexKind } from "../../index.js";
import { Buckets } from "./buckets.js";
import { Scheme } from "./scheme.js";
import { staticHashKind } from "./static-hash.js";
import type { Slot, Table } from "./table.js";

const BUCKET_SLOTS = 4;
const MINIATURE_BUCKET_SLOTS = 2;
const TRIES_MAX = 16;

class Cuckoo extends Scheme {
  private readonly buckets: Buckets;

  constructor(table: Table, bucketSlots: number) {
    super(table);
    this.buckets = new Buckets(table, { start: 0, length: 1, bucketSlots, triesMax: TRIES_MAX });
  }

  find(hash: number, key: Slice | undefined): Slot {
    return this.buckets.find(hash, key);
  }

  prefetch(hash: number): number {
    return this.buckets.prefetch(hash);
  }

  /** It prefers the first bucket, so that most searches end there. */
  freeSlot(hash: number): Slot {
    return this.buckets.firstFreeSlot(hash);
  }

  override displace(hash: number): Slot {
    return this.buckets.displace(hash);
  }
}

export const cuckoo: IndexKind = staticHashKind(
  (table) => new Cuckoo(table, BUCKET_SLOTS),
  (table) => new Cuckoo(table, MINIATURE_BUCKET_SLOTS),
);
