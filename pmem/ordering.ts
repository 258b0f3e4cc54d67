/** x64 keeps loads in order with loads, and stores with stores. Other processors must be told to. */
export const ORDERS_ACCESSES: boolean = process.arch === "x64";

const barrierWord: Int32Array = new Int32Array(1);

export function barrier(): void {
  Atomics.store(barrierWord, 0, 0);
  Atomics.load(barrierWord, 0);
}
