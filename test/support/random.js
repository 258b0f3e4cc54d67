/** `SEED=n npm test` replays a failure, or explores further. Every seeded test has the seed in its title. */
export const SEED = Number(process.env.SEED ?? 1);

export class Random {
  constructor(seed = SEED) {
    this.state = seed | 0;
  }

  /** A Weyl sequence through an integer hash. */
  uint32() {
    this.state = (this.state + 0x9e3779b9) | 0;
    let bits = Math.imul(this.state ^ (this.state >>> 16), 0x7feb352d);
    bits = Math.imul(bits ^ (bits >>> 15), 0x846ca68b);
    return (bits ^ (bits >>> 16)) >>> 0;
  }

  below(limit) {
    return Math.floor((this.uint32() / 2 ** 32) * limit);
  }

  chance(probability) {
    return this.uint32() / 2 ** 32 < probability;
  }

  pick(choices) {
    return choices[this.below(choices.length)];
  }

  /** A string with one character for each byte, of any value. */
  bytes(length) {
    const bytes = Buffer.alloc(length);
    for (let at = 0; at < Math.min(length, 61); at++) bytes[at] = this.uint32();
    if (length > 61) bytes.fill(Buffer.from(bytes.subarray(0, 61)));
    return bytes.toString("latin1");
  }
}
