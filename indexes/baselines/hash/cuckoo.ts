/**
 * Cuckoo hashing: a key lies in one of two buckets, so a search reads two lines at most. To make room, other keys move
 * to their other buckets. The table doubles when 16 of them have been tried in vain.
 *
 * A bucket has four slots. With one, as Pagh and Rodler have it, three keys that share a hash of 32 bits would fit in no
 * table, and five million keys are likely to include such three.
 */
import type { Slice } from "../../../pmem/bytes.js";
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

  touch(hash: number): number {
    return this.buckets.touch(hash);
  }

  /** To prefer the first bucket lets most searches end there. */
  vacancy(hash: number): Slot {
    return this.buckets.firstVacancy(hash);
  }

  override displace(hash: number): Slot {
    return this.buckets.displace(hash);
  }
}

export const cuckoo: IndexKind = staticHashKind(
  (table) => new Cuckoo(table, BUCKET_SLOTS),
  (table) => new Cuckoo(table, MINIATURE_BUCKET_SLOTS),
);
