// One flip: a bit of a sample is inverted, and the store is started on it, as the server does, and used.
import fs from "node:fs";
import path from "node:path";
import { DamagedPoolError, OperatorError } from "../../dist/base/errors.js";
import { BASELINE_NAMES, RECOMMENDED_NAMES } from "../../dist/indexes/registry.js";
import { Counters } from "../../dist/metrics/counters.js";
import { Root } from "../../dist/store/item/root.js";
import { attachStore } from "../../dist/store/open/attach.js";
import { startStore } from "../../dist/store/start/start.js";
import { Cache } from "../support/cache.js";
import { Random } from "../support/random.js";
import { makeSample } from "./sample.js";
import { Workload } from "./workload.js";

/** Each of the papers' indexes has five times the turns of a baseline. */
const TURNS = [...Array(5).fill(RECOMMENDED_NAMES).flat(), ...BASELINE_NAMES];
/** The other regions have one share each, however small they are. */
const SHARES = { "index nodes": 4, "item headers": 2, "span rows": 2, "span bitmaps": 2, "box nodes": 2 };
const OPTIONS = { itemMaxBytes: 2 ** 19, evicts: true, locksReads: false, hidesCas: false };

const samples = new Map();

/** It follows from the seed and its number alone. */
export async function flipOf(seed, nth) {
  const random = new Random(new Random(seed).uint32() ^ new Random(nth).uint32());
  const indexName = random.pick(TURNS);
  const name = `${indexName} ${seed}`;
  if (!samples.has(name)) samples.set(name, await makeSample(indexName, seed));
  const sample = samples.get(name);
  const region = random.pick(Object.keys(sample.regions).flatMap((each) => Array(SHARES[each] ?? 1).fill(each)));
  const [start, length] = random.pick(sample.regions[region]);
  const [at, bit] = [start + random.below(length), random.below(8)];
  const isExpiry = sample.expiries.has(at & ~3);
  const isFlushMark = at >= Root.flushMark && at < Root.flushMark + 8;
  const title = `flip ${nth} of seed ${seed}: ${indexName}, ${region}, bit ${bit} of byte ${start} + ${at - start}`;
  return {
    sample,
    region,
    at,
    bit,
    random,
    mayRevive: isExpiry || isFlushMark,
    mayHide: /index|anywhere/.test(region),
    title,
  };
}

export function writeFlipped(file, { sample, at, bit }) {
  sample.image[at] ^= 1 << bit;
  fs.writeFileSync(file, sample.image, { mode: 0o600 });
  sample.image[at] ^= 1 << bit;
}

/** Its `outcome` is "served", "refused" at the start, or "stopped" later. It throws for any other. */
export async function tryFlip(folder, flip) {
  for (const name of fs.readdirSync(folder)) fs.rmSync(path.join(folder, name));
  const pool = path.join(folder, "cache.pool");
  writeFlipped(pool, flip);
  let started;
  let workload;
  let outcome = "served";
  try {
    started = await startStore({ path: pool, itemMaxBytes: OPTIONS.itemMaxBytes, bootId: "this boot" });
    const store = await attachStore(started.shared, new Counters(Counters.share(1), 0), OPTIONS);
    workload = new Workload(new Cache(store), flip);
    workload.run();
  } catch (error) {
    if (!(error instanceof OperatorError || (started && error instanceof DamagedPoolError))) throw error;
    outcome = started ? "stopped" : "refused";
  } finally {
    started?.release();
  }
  return { outcome, missed: workload?.missed ?? 0, revived: workload?.revived ?? 0 };
}
