/** A medium that counts the bits that stores change, because changed bits wear out persistent memory. */
import { bitCount } from "../../../base/bits.js";
import type { Length, Ref } from "../../../base/units.js";
import { Size } from "../../../pmem/layout.js";
import { CountingMedium } from "../harness/counting-medium.js";
import type { PoolMemory } from "../harness/pool-memory.js";

/** The largest store copies a whole node. */
const STORE_MAX_BYTES: Length = 2 * Size.page;

/** Stores must be of whole words. */
export class FlipCounter extends CountingMedium {
  /** Excludes the allocator's bit flips, as the paper does. */
  treeFlips: number = 0;
  allocatorFlips: number = 0;
  private readonly before: Int32Array = new Int32Array(STORE_MAX_BYTES / 4);

  constructor(private readonly memory: PoolMemory) {
    super(memory.medium, memory.geometry, { readNs: 0, writeNs: 0 });
  }

  protected override beforeLoad(): void {}

  protected override beforeStore(position: number, length: Length): void {
    for (let word = 0; word < length >> 2; word++) this.before[word] = this.wordAt(position + 4 * word);
  }

  protected override afterStore(position: number, length: Length): void {
    let flips = 0;
    for (let word = 0; word < length >> 2; word++)
      flips += bitCount(this.before[word] ^ this.wordAt(position + 4 * word));
    if (this.isAllocatorMetadata(position)) this.allocatorFlips += flips;
    else this.treeFlips += flips;
  }

  private wordAt(position: number): number {
    const { medium, geometry } = this.memory;
    const unitBytes = 1 << geometry.unitShift;
    return medium.load32(Math.floor(position / unitBytes) as Ref, position & (unitBytes - 1));
  }
}
