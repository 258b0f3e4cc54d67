// Reads a word twice, with `keepOrder` between, while another thread counts in it. Prints whether the two ever differed.
import { isMainThread, Worker, workerData } from "node:worker_threads";
import { pretend } from "../support/pretend.js";

if (process.argv[3] !== undefined) pretend({ v8: process.argv[3] });
const { keepOrder } = await import("../../dist/base/ordering.js");

const PATIENCE_MS = 20_000;
const words = new Int32Array(isMainThread ? new SharedArrayBuffer(4) : workerData);

if (isMainThread) {
  // The gap has no loop and no call, which would keep the loads apart by themselves.
  const gap = "noise = ((noise << 3) ^ (noise >> 2) ^ first) & 0xffff;".repeat(300);
  const body = `const first = words[0]; keepOrder(); ${gap} return words[0] === first ? noise : -1;`;
  const readTwice = new Function("words", "keepOrder", `return (noise) => { ${body} }`)(words, keepOrder);
  const compile = process.argv[2];
  const inV8 = (call) => new Function("it", `return %${call}(it)`);
  const writer = new Worker(new URL(import.meta.url), { workerData: words.buffer });
  for (const each of [keepOrder, readTwice]) inV8("PrepareFunctionForOptimization")(each);
  for (let nth = 0; nth < 100; nth++) readTwice(nth);
  inV8(compile)(readTwice);
  let hasDiffered = false;
  for (const end = Date.now() + PATIENCE_MS; !hasDiffered && Date.now() < end; ) hasDiffered = readTwice(1) < 0;
  console.log(hasDiffered);
  await writer.terminate();
} else {
  for (;;) Atomics.add(words, 0, 1);
}
