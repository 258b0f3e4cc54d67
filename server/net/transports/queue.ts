/** A first-in, first-out queue of 32-bit integers that allocates only to grow. */

const CAPACITY_MIN = 1024;

export class IntQueue {
  length: number = 0;
  private items: Int32Array = new Int32Array(CAPACITY_MIN);
  private head: number = 0;

  push(value: number): void {
    if (this.length === this.items.length) this.grow();
    this.items[(this.head + this.length++) & (this.items.length - 1)] = value;
  }

  /** The `nth` from the front, which must be there. */
  peek(nth: number): number {
    return this.items[(this.head + nth) & (this.items.length - 1)];
  }

  /** The queue must not be empty. */
  shift(): number {
    const value = this.items[this.head];
    this.head = (this.head + 1) & (this.items.length - 1);
    this.length--;
    return value;
  }

  private grow(): void {
    const larger = new Int32Array(2 * this.length);
    larger.set(this.items.subarray(this.head));
    larger.set(this.items.subarray(0, this.head), this.length - this.head);
    this.items = larger;
    this.head = 0;
  }
}
