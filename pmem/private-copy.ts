/** A copy-on-write view of a pool's file. Recovery and checks can run on it without changing the file. */
import { expectIntact } from "../base/errors.js";
import type { Length } from "../base/units.js";
import { type Geometry, roundUp, Size } from "./layout.js";
import {
  Advice,
  advise,
  allowWrites,
  type Mapping,
  mapPrivateReadOnly,
  SYSTEM_PAGE_MAX_BYTES,
  unmap,
  windowsOf,
} from "./mapping.js";
import { fileMedium } from "./media/file.js";
import { LayeredMedium } from "./media/layered.js";
import type { Medium } from "./medium.js";
import { prefetch } from "./page-cache.js";

/** Each writable chunk can split the mapping, and Linux allows a process 65,530 mappings. */
const CHUNKS_MAX = 16_384;

/**
 * The kernel counts all of a writable private mapping against `RLIMIT_DATA` and strict overcommit. So this mapping is
 * read-only, and each chunk becomes writable at its first store.
 */
export class PrivateCopy {
  readonly medium: Medium;
  private readonly mapping: Mapping;

  constructor(
    private readonly fd: number,
    geometry: Geometry,
    length: Length = geometry.poolBytes,
  ) {
    this.mapping = mapPrivateReadOnly(fd, length);
    advise(this.mapping, Advice.random);
    this.medium = new CopyOnWriteMedium(this.mapping, geometry.unitShift);
  }

  /** Call it before work that reads the whole pool. */
  prefetch(): void {
    prefetch(this.mapping, this.fd);
  }

  release(): void {
    unmap(this.mapping);
  }
}

class CopyOnWriteMedium extends LayeredMedium {
  private readonly chunkBytes: Length;
  private readonly isWritable: Uint8Array = new Uint8Array(CHUNKS_MAX);

  constructor(
    private readonly mapping: Mapping,
    unitShift: number,
  ) {
    super(fileMedium(windowsOf(mapping, Size.window), unitShift), unitShift);
    this.chunkBytes = roundUp(Math.ceil(mapping.length / CHUNKS_MAX), SYSTEM_PAGE_MAX_BYTES);
  }

  protected override beforeStore(position: number, length: Length): void {
    const { mapping, chunkBytes } = this;
    // In a damaged pool a reference may point anywhere, and the medium below would wrap it around into its window.
    expectIntact(position >= 0 && position + length <= mapping.length, "a reference leads out of the file");
    for (let chunk = Math.floor(position / chunkBytes); chunk * chunkBytes < position + length; chunk++) {
      if (this.isWritable[chunk]) continue;
      const start = chunk * chunkBytes;
      allowWrites({ address: mapping.address + start, length: Math.min(chunkBytes, mapping.length - start) });
      this.isWritable[chunk] = 1;
    }
  }

  protected flushRange(): void {}

  fence(): void {}
}
