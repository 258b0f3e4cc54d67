/** Operations on the bits of a 32-bit word. */

export function bitCount(bits: number): number {
  const pairs = bits - ((bits >>> 1) & 0x55555555);
  const fours = (pairs & 0x33333333) + ((pairs >>> 2) & 0x33333333);
  return Math.imul((fours + (fours >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24;
}

/** The position of the lowest bit that is set, or -1. */
export function lowestBit(bits: number): number {
  return 31 - Math.clz32(bits & (~bits + 1));
}
