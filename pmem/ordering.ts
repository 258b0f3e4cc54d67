/** x64 keeps loads in order with loads, and stores with stores. Other processors must be told to. */
const ORDERS_ACCESSES: boolean = process.arch === "x64";

const barrierWord: Int32Array = new Int32Array(1);

/** Keeps the loads before it ahead of those after it, and the same for stores. */
export function keepOrder(): void {
  if (ORDERS_ACCESSES) return;
  Atomics.store(barrierWord, 0, 0);
  Atomics.load(barrierWord, 0);
}
