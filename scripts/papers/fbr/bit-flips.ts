import { bitCount } from "../../../pmem/bits.js";
import { Size } from "../../../pmem/layout.js";
import type { Length, Ref } from "../../../pmem/units.js";
import { CountingMedium, type Memory } from "../harness/workbench.js";

/** The largest store is the image of a node. */
const STORE_MAX_BYTES: Length = 2 * Size.page;

/** Counts the bits that stores change, which is what wears persistent memory. Stores must be of whole words. */
export class FlipCounter extends CountingMedium {
  /** Without the allocator's, which the paper leaves out. */
  treeFlips: number = 0;
  allocatorFlips: number = 0;
  private readonly before: Int32Array = new Int32Array(STORE_MAX_BYTES / 4);

  constructor(private readonly memory: Memory) {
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
    if (this.isAllocators(position)) this.allocatorFlips += flips;
    else this.treeFlips += flips;
  }

  private wordAt(position: number): number {
    const { medium, geometry } = this.memory;
    const unitBytes = 1 << geometry.unitShift;
    return medium.load32(Math.floor(position / unitBytes) as Ref, position & (unitBytes - 1));
  }
}
