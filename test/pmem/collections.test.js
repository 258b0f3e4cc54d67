import assert from "node:assert/strict";
import fs from "node:fs";
import { constants, PerformanceObserver } from "node:perf_hooks";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { Geometry, Size } from "../../dist/pmem/layout.js";
import { mapPrivate, unmap, viewOf } from "../../dist/pmem/mapping.js";
import { mediumOver } from "../../dist/pmem/media/choose.js";
import { usageMarksBytes } from "../../dist/store/item/usage-marks.js";
import { usageMarksOf } from "../../dist/store/open/attach.js";
import { needs } from "../support/needs.js";

const POOL_BYTES = 128 * 2 ** 30;
const geometry = new Geometry(POOL_BYTES);
const canOvercommit = needs(
  process.platform === "linux" && fs.readFileSync("/proc/sys/vm/overcommit_memory", "utf8").trim() !== "2",
  "Linux that overcommits memory",
);

function zeros(t, length) {
  const fd = fs.openSync("/dev/zero", "r+");
  const mapping = mapPrivate(fd, length);
  fs.closeSync(fd);
  t.after(() => unmap(mapping));
  return mapping;
}

async function fullCollectionsOf(work) {
  const entries = [];
  const observer = new PerformanceObserver((list) => entries.push(...list.getEntries()));
  observer.observe({ entryTypes: ["gc"] });
  work();
  await sleep(50);
  entries.push(...observer.takeRecords());
  observer.disconnect();
  return entries.filter(({ detail }) => detail.kind === constants.NODE_PERFORMANCE_GC_MAJOR).length;
}

test("viewing a 128 GiB pool and its access file takes only a few garbage collections", canOvercommit, async (t) => {
  const [pool, marks] = [zeros(t, POOL_BYTES), zeros(t, usageMarksBytes(geometry))];
  const count = await fullCollectionsOf(() => [mediumOver(pool), usageMarksOf({ marks }, geometry)]);
  assert.ok(count <= 4, `${count} collections`);
});

test("each window of a 128 GiB pool and of its access file shows its own bytes", canOvercommit, (t) => {
  const [pool, marks] = [zeros(t, POOL_BYTES), zeros(t, usageMarksBytes(geometry))];
  const [medium, usage] = [mediumOver(pool), usageMarksOf({ marks }, geometry)];
  const wordAt = (mapping, at) => new Int32Array(viewOf(mapping, at, 4))[0];
  for (const window of [127, 0, 3, 4, 33, 32, 5]) {
    const at = (window + 1) * Size.window - 4096;
    const block = at / 2 ** geometry.unitShift;
    medium.store32(block, 0, window + 1);
    usage.setMark(block, window + 2);
    assert.deepEqual([wordAt(pool, at), wordAt(marks, (at / POOL_BYTES) * marks.length)], [window + 1, window + 2]);
  }
});
