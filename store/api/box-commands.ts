import type { Slice } from "../../base/bytes.js";
import type { Box } from "../../indexes/fbr/box.js";
import type { Position } from "../../indexes/fbr/search.js";
import { Counter, type Counters } from "../../metrics/counters.js";
import type { WriteLock } from "../changes/write-lock.js";
import type { BoxSearch } from "../read/box-search.js";
import { Read, type Reader } from "../read/reader.js";
import { Outcome } from "../request.js";
import type { Writer } from "../write/commands.js";
import type { Table } from "../write/item-mutations.js";

export interface BoxesParts {
  readonly table: Table;
  readonly reader: Reader;
  readonly writer: Writer;
  readonly finder: BoxSearch;
  readonly lock: WriteLock;
  readonly counters: Counters;
}

/** The box commands, as a protocol sees them. Every box and query must be well formed. */
export class Boxes {
  constructor(
    /** What a protocol asks of each box and query. The pool's boxes, if it has any, have as many. */
    readonly dimensions: number,
    private readonly parts: BoxesParts,
  ) {}

  /** `notStored` means that the pool's boxes have other dimensions. */
  set(key: Slice, box: Box): Outcome {
    const { writer, counters } = this.parts;
    this.parts.lock.acquire();
    const outcome = writer.setBox(key, box);
    this.parts.lock.release();
    counters.add(Counter.boxSets, 1);
    if (outcome === Outcome.noMemory) counters.add(Counter.noMemory, 1);
    return outcome;
  }

  /** The box lasts until the store's next read. */
  get(key: Slice): Box | undefined {
    const { reader, counters } = this.parts;
    let read = reader.find(key);
    if (read !== Read.hit && read !== Read.miss) {
      this.parts.lock.acquire();
      this.parts.table.find(key);
      read = reader.find(key);
      this.parts.lock.release();
    }
    counters.add(Counter.boxGets, 1);
    return read === Read.hit ? reader.item.box : undefined;
  }

  /** Returns whether the key had a box. It needs no room. */
  delete(key: Slice): boolean {
    this.parts.lock.acquire();
    const hadBox = this.parts.writer.deleteBox(key);
    this.parts.lock.release();
    this.parts.counters.add(Counter.boxDeletes, 1);
    return hadBox;
  }

  /** Yields up to `limit` keys in Latin-1, a few at a time and each once, and returns where to go on, if anywhere. */
  search(query: Box, start: Position | undefined, limit: number): Generator<string[], Position | undefined> {
    this.parts.counters.add(Counter.boxSearches, 1);
    return this.parts.finder.find(query, start, limit);
  }
}
