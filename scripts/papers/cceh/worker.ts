/** One thread of threads.ts. It runs each `Task` on the shared table, and answers when it is done. */
import { threadId, workerData } from "node:worker_threads";
import { Bytes, Slice } from "../../../base/bytes.js";
import { invariant } from "../../../base/errors.js";
import { NULL, type Ref } from "../../../base/units.js";
import { ccehKind, PAPER_DIMENSIONS, type Parts, type Splitting } from "../../../indexes/cceh/cceh.js";
import type { Mapping } from "../../../pmem/mapping.js";
import { Mutex } from "../../../store/sync/mutex.js";
import { Versions } from "../../../store/sync/versions.js";
import { KEY_BYTES } from "../harness/keys.js";
import { Latches, type SharedLatches } from "../harness/latches.js";
import { PoolMemory } from "../harness/pool-memory.js";
import { randomUint32 } from "../harness/random.js";
import { StandaloneIndex } from "../harness/standalone-index.js";
import { serveTasks } from "../harness/worker-group.js";
import { LockingReader, lockingWriter } from "./segment-locks.js";

export interface SharedTable {
  readonly splitting: Splitting;
  readonly mapping: Mapping;
  readonly versions: SharedArrayBuffer;
  readonly writeLock: SharedArrayBuffer;
  /** If undefined, searches take no lock. */
  readonly latches: SharedLatches | undefined;
  /** How many keys are in the table. It changes under the write lock. */
  readonly size: Int32Array;
  readonly seed: number;
}

export interface Task {
  readonly count: number;
  /** Of every ten operations, this many are inserts. The rest search among the first `known` keys. */
  readonly insertsInTen: number;
  readonly known: number;
}

const table: SharedTable = workerData;
const memory: PoolMemory = new PoolMemory(table.mapping);
const versions: Versions = new Versions(table.versions);
const lock: Mutex = new Mutex(table.writeLock);
const locks: LockingReader | undefined = table.latches && new LockingReader(new Latches(table.latches));
const reader: StandaloneIndex = open(locks);
const writer: StandaloneIndex = open(locks && lockingWriter(locks.latches));
const key: Slice = new Slice().point(Bytes.allocate(KEY_BYTES), 0, KEY_BYTES);
let searches: number = 0;

function open(parts: Parts | undefined): StandaloneIndex {
  return new StandaloneIndex(memory, ccehKind(table.splitting, PAPER_DIMENSIONS, parts), memory.medium, versions);
}

/** Computes the key, so that the threads need no list of keys. */
function keyAt(nth: number): Slice {
  key.bytes.view.setUint32(0, randomUint32(nth, table.seed + 1));
  key.bytes.view.setUint32(4, randomUint32(nth, table.seed + 2));
  return key;
}

function insertNext(): void {
  lock.acquire();
  const nth = table.size[0]++;
  writer.insert(keyAt(nth), nth);
  lock.release();
}

/** A lock-free search is retried if a writer freed what it read. Any search can throw if the directory was freed. */
function find(wanted: Slice): Ref {
  for (;;) {
    const sequence = versions.sequence();
    try {
      const leaf = reader.index.find(wanted);
      locks?.release();
      if (locks !== undefined || versions.isLookupValid(sequence, leaf)) return leaf;
    } catch (error) {
      if (versions.isLookupValid(sequence, NULL)) throw error;
    }
  }
}

serveTasks(({ count, insertsInTen, known }: Task): void => {
  for (let nth = 0; nth < count; nth++) {
    if (nth % 10 < insertsInTen) {
      insertNext();
      continue;
    }
    const wanted = randomUint32(searches++, threadId) % known;
    const leaf = find(keyAt(wanted));
    invariant(leaf !== NULL && reader.valueIn(leaf) === wanted, "a search gave the wrong answer");
  }
});
