/** One thread on a shared table. For each `Shift`, it answers when its work is done. */
import { threadId, workerData } from "node:worker_threads";
import { ccehKind, PAPER_DIMENSIONS, type Parts, type Splitting } from "../../../indexes/cceh/cceh.js";
import { Bytes, Slice } from "../../../pmem/bytes.js";
import { invariant } from "../../../pmem/errors.js";
import type { Mapping } from "../../../pmem/mapping.js";
import { NULL, type Ref } from "../../../pmem/units.js";
import { TreeLock } from "../../../store/tree-lock.js";
import { Versions } from "../../../store/versions.js";
import { serve } from "../harness/crew.js";
import { KEY_BYTES } from "../harness/keys.js";
import { Latches, type SharedLatches } from "../harness/latches.js";
import { drawn } from "../harness/measure.js";
import { Memory, Workbench } from "../harness/workbench.js";
import { LockingReader, lockingWriter } from "./segment-locks.js";

export interface SharedTable {
  readonly splitting: Splitting;
  readonly mapping: Mapping;
  readonly versions: SharedArrayBuffer;
  readonly writersLock: SharedArrayBuffer;
  /** Without them, searches take no lock. */
  readonly latches: SharedLatches | undefined;
  /** How many keys are in the table. It changes under the writers' lock. */
  readonly size: Int32Array;
  readonly seed: number;
}

export interface Shift {
  readonly count: number;
  /** The first so many of every ten operations are inserts. The rest search among the first `known` keys. */
  readonly insertsInTen: number;
  readonly known: number;
}

const table: SharedTable = workerData;
const memory: Memory = new Memory(table.mapping);
const versions: Versions = new Versions(table.versions);
const lock: TreeLock = new TreeLock(table.writersLock);
const locks: LockingReader | undefined = table.latches && new LockingReader(new Latches(table.latches));
const reader: Workbench = open(locks);
const writer: Workbench = open(locks && lockingWriter(locks.latches));
const key: Slice = new Slice().point(Bytes.allocate(KEY_BYTES), 0, KEY_BYTES);
let searches: number = 0;

function open(parts: Parts | undefined): Workbench {
  return new Workbench(memory, ccehKind(table.splitting, PAPER_DIMENSIONS, parts), memory.medium, versions);
}

/** Made when it is needed, so that the threads need no list of them. */
function keyAt(nth: number): Slice {
  key.bytes.view.setUint32(0, drawn(nth, table.seed + 1));
  key.bytes.view.setUint32(4, drawn(nth, table.seed + 2));
  return key;
}

function insertNext(): void {
  lock.acquire();
  const nth = table.size[0]++;
  writer.insert(keyAt(nth), nth);
  lock.release();
}

/** A search with no lock is made again if a writer freed what it read. Either kind can throw in a directory that was freed. */
function find(wanted: Slice): Ref {
  for (;;) {
    const noted = versions.sequence();
    try {
      const leaf = reader.index.find(wanted);
      locks?.release();
      if (locks !== undefined || versions.lookupHolds(noted, leaf)) return leaf;
    } catch (error) {
      if (versions.lookupHolds(noted, NULL)) throw error;
    }
  }
}

serve(({ count, insertsInTen, known }: Shift): void => {
  for (let nth = 0; nth < count; nth++) {
    if (nth % 10 < insertsInTen) {
      insertNext();
      continue;
    }
    const wanted = drawn(searches++, threadId) % known;
    const leaf = find(keyAt(wanted));
    invariant(leaf !== NULL && reader.valueIn(leaf) === wanted, "a search gave the wrong answer");
  }
});
