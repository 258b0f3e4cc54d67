// Tries flips in a thread of their own, so that one that hangs can be named and ended.
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { flipOf, tryFlip } from "./flips.js";

/** Far beyond any honest flip. It only turns a hang into a failure. */
const PATIENCE_MS = 30_000;
/** A start syncs its pool, which is free in memory. */
const FOLDER = fs.existsSync("/dev/shm") ? "/dev/shm" : os.tmpdir();

/** Tells `onResult` of the flips from `first` up to `end`. One that failed has the outcome "failed", and a `reason`. */
export async function runFlips(seed, first, end, onResult) {
  const folder = fs.mkdtempSync(path.join(FOLDER, "stillcached-test-"));
  const remove = () => fs.rmSync(folder, { recursive: true, force: true });
  process.once("exit", remove);
  for (let next = first; next < end; ) next = await runUntilHang({ folder, seed, first: next, end }, onResult);
  remove();
}

/** Returns the flip to go on from. */
function runUntilHang(task, onResult) {
  return new Promise((resolve, reject) => {
    const worker = new Worker(new URL(import.meta.url), { workerData: task });
    let next = task.first;
    const timer = setTimeout(async () => {
      await worker.removeAllListeners("exit").terminate();
      const { title, region } = await flipOf(task.seed, next);
      onResult({ title, region, outcome: "failed", reason: "it hangs" });
      resolve(next + 1);
    }, PATIENCE_MS);
    worker.on("message", (result) => {
      timer.refresh();
      next++;
      onResult(result);
    });
    worker.on("error", reject);
    worker.on("exit", () => {
      clearTimeout(timer);
      resolve(next);
    });
  });
}

if (!isMainThread) {
  const { folder, seed, first, end } = workerData;
  for (let nth = first; nth < end; nth++) {
    const flip = await flipOf(seed, nth);
    const result = await tryFlip(folder, flip).catch((error) => ({ outcome: "failed", reason: error.stack }));
    parentPort.postMessage({ title: flip.title, region: flip.region, ...result });
  }
}
