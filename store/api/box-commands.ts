/** The box commands, as a protocol sees them. Every box and query must be well formed. */
import type { Slice } from "../../base/bytes.js";
import type { Box } from "../../indexes/fbr/box.js";
import type { Position } from "../../indexes/fbr/search.js";
import { Counter } from "../../metrics/counters.js";
import { BoxSearch } from "../read/box-search.js";
import { Read } from "../read/reader.js";
import { Outcome } from "../request.js";
import type { StoreParts } from "./parts.js";

export class Boxes {
  private readonly boxSearch: BoxSearch;

  constructor(
    /** The dimensions that each box and query must have. Any boxes in the pool have the same. */
    readonly dimensions: number,
    private readonly parts: StoreParts,
  ) {
    const { items, boxes, mutex, expiryRules, counters, optimisticReads } = parts;
    this.boxSearch = new BoxSearch(items, boxes, mutex, expiryRules, counters, optimisticReads);
  }

  /** `notStored` means that the pool's boxes have other dimensions. */
  set(key: Slice, box: Box): Outcome {
    const { commands, counters } = this.parts;
    this.parts.lock.acquire();
    const outcome = commands.setBox(key, box);
    this.parts.lock.release();
    counters.add(Counter.boxSets, 1);
    if (outcome === Outcome.noMemory) counters.add(Counter.noMemory, 1);
    return outcome;
  }

  /** The box is valid until the store's next read. */
  get(key: Slice): Box | undefined {
    const { reader, counters } = this.parts;
    let read = reader.find(key);
    if (read !== Read.hit && read !== Read.miss) {
      this.parts.lock.acquire();
      this.parts.mutations.find(key);
      read = reader.find(key);
      this.parts.lock.release();
    }
    counters.add(Counter.boxGets, 1);
    return read === Read.hit ? reader.item.box : undefined;
  }

  /** Returns whether the key had a box. It works in a full pool too. */
  delete(key: Slice): boolean {
    this.parts.lock.acquire();
    const hadBox = this.parts.commands.deleteBox(key);
    this.parts.lock.release();
    this.parts.counters.add(Counter.boxDeletes, 1);
    return hadBox;
  }

  /**
   * Yields up to `limit` keys in Latin-1, a few at a time and each once, and returns the position of the next page, if
   * there is one.
   */
  search(query: Box, start: Position | undefined, limit: number): Generator<string[], Position | undefined> {
    this.parts.counters.add(Counter.boxSearches, 1);
    return this.boxSearch.find(query, start, limit);
  }
}
