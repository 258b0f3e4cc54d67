// One suite for every index in the registry.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Slice } from "../../dist/base/bytes.js";
import { DEFAULT_INDEX, INDEX_NAMES } from "../../dist/indexes/registry.js";
import { SimulatedMedium } from "../../dist/pmem/media/simulated.js";
import { roundsFor, sampledNames } from "../support/baselines.js";
import { SEED } from "../support/random.js";
import { creation, scenariosOf } from "./scenarios.js";
import { TracedMedium, Verdicts } from "./verdicts.js";

test("an image has any prefix of each line's unfenced stores, torn at eight bytes", () => {
  const buffer = new ArrayBuffer(256);
  const words = new Int32Array(buffer);
  const medium = new SimulatedMedium(buffer, 3);
  const images = () => {
    const seen = [];
    medium.eachImage(assert.fail, () => seen.push([0, 1, 2, 16].map((word) => words[word]).join("")));
    return seen.sort();
  };
  const { bytes } = Slice.of(new Uint8Array(Int32Array.of(1, 2, 3).buffer));
  medium.storeBytes(0, 0, bytes, 0, 12);
  medium.flush(0, 0, 12);
  medium.store32(0, 64, 4);
  assert.deepEqual(images(), ["0000", "0004", "1200", "1204", "1230", "1234"]);
  medium.fence();
  assert.deepEqual(images(), ["1230", "1234"]);
});

test("an image is judged again exactly when a byte that the judge read has changed", () => {
  const bytes = new Uint8Array(4096);
  const [medium, verdicts] = [new TracedMedium(bytes.buffer, 3), new Verdicts(bytes.buffer)];
  const range = (start, end) => Array.from({ length: end - start }, (_, nth) => start + nth);
  let judgements = 0;
  const judge = () => {
    medium.loadFixed(8);
    medium.load32(2, 2);
    medium.loadDouble(4, 0);
    for (const length of [600, 700]) medium.borrow(100, 1, length, new Slice());
    medium.borrow(200, 0, 12, new Slice());
    return ++judgements;
  };
  verdicts.of(medium, judge);
  const noticed = range(0, bytes.length).filter((at) => {
    bytes[at] = 1;
    const verdict = verdicts.of(medium, judge);
    bytes[at] = 0;
    return verdict !== 1;
  });
  assert.deepEqual(noticed, [range(8, 12), range(16, 24), range(32, 40), range(801, 1501), range(1600, 1612)].flat());
});

test(`power loss during creation (seed ${SEED})`, async () => {
  assert.ok((await creation({ indexName: DEFAULT_INDEX, seed: SEED })) > 20);
});

for (const indexName of INDEX_NAMES) {
  for (const [turn, [name, scenario]] of Object.entries(scenariosOf(indexName)).entries()) {
    if (!sampledNames(turn).includes(indexName)) continue;
    test(`${indexName} survives power loss in ${name} (seed ${SEED})`, async (t) => {
      const images = await scenario({ indexName, seed: SEED, crashShare: roundsFor(indexName, 100) / 100 });
      assert.ok(images > 100);
      t.diagnostic(`${images} images`);
    });
  }
}
