/** memcached's verbosity: the number of `-v`, until a client's `verbosity` command sets it from any thread. */
export class Verbosity {
  private readonly word: Uint32Array;

  constructor(readonly shared: SharedArrayBuffer = new SharedArrayBuffer(Uint32Array.BYTES_PER_ELEMENT)) {
    this.word = new Uint32Array(shared);
  }

  get level(): number {
    return Atomics.load(this.word, 0);
  }

  set level(level: number) {
    Atomics.store(this.word, 0, level);
  }
}
