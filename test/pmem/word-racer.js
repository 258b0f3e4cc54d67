// Flips two words in one thread and reads them in another, and prints how many reads were torn.
import { isMainThread, Worker, workerData } from "node:worker_threads";
import { fileMedium } from "../../dist/pmem/media/file.js";

const CHANGES = 20_000;
const READS_MAX = 3_000_000;
const [WORD, COUNT] = [0, 8];
const COUNTS = [1, 2 ** 53 - 1];

const buffer = isMainThread ? new SharedArrayBuffer(64) : workerData;
const medium = fileMedium([buffer], 3);

if (isMainThread) {
  const writer = new Worker(new URL(import.meta.url), { workerData: buffer });
  while (medium.loadDouble(0, COUNT) === 0);
  let torn = 0;
  for (let reads = 0, changes = 0, last = 0; reads < READS_MAX && changes < CHANGES; reads++) {
    const word = medium.load32(0, WORD);
    if ((word !== 0 && word !== -1) || !COUNTS.includes(medium.loadDouble(0, COUNT))) torn++;
    if (word !== last) changes++;
    last = word;
  }
  console.log(torn);
  await writer.terminate();
} else {
  for (let flip = 0; ; flip ^= 1) {
    medium.store32(0, WORD, -flip);
    medium.storeDouble(0, COUNT, COUNTS[flip]);
  }
}
