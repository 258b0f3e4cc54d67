/** After a reboot, reads the pool from its disk in order. That is far quicker than one page fault for each request. */
import { setImmediate as yieldToEventLoop } from "node:timers/promises";
import { marksPrefetchSteps } from "../../store/open/sidecar-files.js";
import type { StartedStore } from "../../store/start/start.js";

/** Between slices, the main thread accepts connections. */
const SLICE_MS = 1;

export async function prefetchInBackground({ file, shared, report }: StartedStore): Promise<void> {
  // After any other kind of start, the pages are already in memory.
  if (report.lastStart !== "clean") return;
  let sliceEndMs = 0;
  for (const steps of [marksPrefetchSteps(file.path, shared.marks), file.prefetchSteps()]) {
    for (const _ of steps) {
      if (performance.now() < sliceEndMs) continue;
      await yieldToEventLoop();
      sliceEndMs = performance.now() + SLICE_MS;
    }
  }
}
