import assert from "node:assert/strict";
import { searchAll } from "../support/box-bench.js";
import { everywhere } from "../support/boxes.js";
import { Killed } from "../support/memory-pool.js";
import { Crasher, FURTHER_CHANCE } from "./explorer.js";

/** How often a recovered tree is emptied, which meets all that the crash left too empty or too high. */
const DRAIN_CHANCE = 0.02;
const DRAINED_BOXES_MAX = 400;

class Inspector {
  constructor(explorer, nested) {
    Object.assign(this, { explorer, nested, medium: explorer.newMedium() });
    this.bench = explorer.rig.attach(this.medium);
  }

  /** Returns the tree's entries. */
  judge() {
    const { explorer, bench } = this;
    const { entries } = bench.check();
    explorer.hasWritten({ entries });
    assert.deepEqual(searchAll(bench, everywhere(bench.nodes.dimensions)), [...entries.keys()].sort());
    return entries;
  }

  inspect() {
    const { explorer, medium, bench } = this;
    const { random, tide } = explorer;
    explorer.recover(this, () => bench.heap.recover());
    bench.hints.clear();
    bench.entries = new Map(explorer.verdicts.of(medium, () => this.judge()));
    if (random.chance(FURTHER_CHANCE)) {
      bench.put(tide.nextId, tide.newBox());
      bench.remove(random.pick([...bench.entries.keys()]));
      assert.equal(bench.check().boxes, bench.entries.size);
    }
    if (bench.entries.size <= DRAINED_BOXES_MAX && random.chance(DRAIN_CHANCE)) {
      for (const id of [...bench.entries.keys()]) bench.remove(id);
      bench.tree.freeEmptyTree();
      assert.equal(bench.check().nodes, 0);
    }
    medium.rollBack();
  }
}

/** Runs a tide of writes on a bare tree over the simulator. */
export class TreeExplorer extends Crasher {
  /** The write that is under way, if it changes a box. */
  write = undefined;

  constructor(rig, random, tide, prepareMedium) {
    super(rig.pool, random, prepareMedium);
    Object.assign(this, { rig, tide });
    rig.changes.watches = (medium) => medium === this.simulated;
    tide.onWrite = (id, box) => {
      this.write = { id, box };
    };
    this.inspector = new Inspector(this, new Inspector(this));
    this.bench = rig.attach(this.simulated).recover();
    this.simulated.beforeFence = () => this.crash();
  }

  step() {
    try {
      this.tide.step(this.bench);
    } catch (error) {
      if (!(error instanceof Killed)) throw error;
      this.simulated.kill();
      this.bench = this.rig.attach(this.simulated).recover();
      if (this.hasWritten(this.bench)) this.tide.note(this.write.id, this.write.box);
    }
    this.flushesLeft = -1;
    this.write = undefined;
    this.crash();
  }

  /** Whether the tree is as after the write. Otherwise it must be as before. */
  hasWritten({ entries }) {
    const { boxes } = this.tide;
    const holds = (id, box) => (box ? box.every((each, nth) => each === entries.get(id)?.box[nth]) : !entries.has(id));
    const { id, box } = this.write ?? {};
    for (const each of new Set([...boxes.keys(), ...entries.keys()]))
      assert.ok(each === id || holds(each, boxes.get(each)), "a box has changed that nobody wrote");
    if (this.write === undefined) return false;
    assert.ok(holds(id, box) || holds(id, boxes.get(id)), "a box is neither as before its write nor as after");
    return holds(id, box);
  }
}
