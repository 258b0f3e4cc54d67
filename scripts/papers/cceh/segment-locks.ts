/**
 * The paper's default for threads: a reader-writer lock on each segment. A search holds its segment's lock in shared
 * mode. A writer holds it only while it fills a slot or changes the directory, because the heap already requires one
 * write lock for all writers.
 */

import { NULL, type Offset, type Ref } from "../../../base/units.js";
import type { Parts } from "../../../indexes/cceh/cceh.js";
import { Directory } from "../../../indexes/cceh/directory.js";
import { type Dimensions, type Home, Segments } from "../../../indexes/cceh/segments.js";
import type { Heap } from "../../../pmem/heap/heap.js";
import type { Latches } from "../harness/latches.js";

/** The parts of a table for a thread that only searches. Call `release` after each `find`. */
export class LockingReader implements Parts {
  held: Ref = NULL;

  constructor(readonly latches: Latches) {}

  directory(heap: Heap): Directory {
    return new ReadersDirectory(heap, this);
  }

  segments(heap: Heap, dimensions: Dimensions): Segments {
    return new Segments(heap, dimensions);
  }

  release(): void {
    this.latches.releaseShared(this.held);
  }
}

export function lockingWriter(latches: Latches): Parts {
  return {
    directory: (heap) => new WritersDirectory(heap, latches),
    segments: (heap, dimensions) => new WritersSegments(heap, dimensions, latches),
  };
}

class ReadersDirectory extends Directory {
  constructor(
    heap: Heap,
    private readonly reader: LockingReader,
  ) {
    super(heap);
  }

  /** It looks again if the directory changed before the segment was locked. */
  override lookUp(hash: number, home: Home): Home {
    const { reader } = this;
    const { observer } = this.heap;
    for (;;) {
      const version = observer.nodeVersion();
      reader.held = super.lookUp(hash, home).segment;
      if (observer.nodeVersion() !== version) continue;
      reader.latches.acquireShared(reader.held);
      if (observer.nodeVersion() === version) return home;
      reader.release();
    }
  }
}

class WritersDirectory extends Directory {
  constructor(
    heap: Heap,
    private readonly latches: Latches,
  ) {
    super(heap);
  }

  /** In a lazy split, the first segment is the old one. */
  override change(hash: number, depth: number, first: Ref, second: Ref): void {
    this.latches.acquire(first);
    super.change(hash, depth, first, second);
    this.latches.release(first);
  }
}

class WritersSegments extends Segments {
  constructor(
    heap: Heap,
    dimensions: Dimensions,
    private readonly latches: Latches,
  ) {
    super(heap, dimensions);
  }

  override insert(segment: Ref, slot: Offset, hash: number, leaf: Ref): void {
    this.latches.acquire(segment);
    super.insert(segment, slot, hash, leaf);
    this.latches.release(segment);
  }
}
