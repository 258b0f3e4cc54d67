// Two ways to keep numbered boxes, with the same methods: a bare tree, which can have any capacity, and a store.
import assert from "node:assert/strict";
import { checkTree } from "../../dist/indexes/fbr/check.js";
import { Layout, Nodes } from "../../dist/indexes/fbr/nodes.js";
import { Position, Search, START, Verdict } from "../../dist/indexes/fbr/search.js";
import { FbrTree } from "../../dist/indexes/fbr/tree.js";
import { HeapAudit } from "../../dist/pmem/heap/audit.js";
import { Heap } from "../../dist/pmem/heap/heap.js";
import { LayeredMedium } from "../../dist/pmem/media/layered.js";
import { nodesOf } from "../../dist/store/boxes/kind.js";
import { Item } from "../../dist/store/item/item.js";
import { Changes, plainBox } from "./boxes.js";
import { MemoryPool } from "./memory-pool.js";

const NO_OBSERVER = { freed() {}, finished() {}, nodeVersion: () => 0 };

/** A medium with hooks to assign: `beforeLoad`, `beforeStore` and `afterStore`. */
export class WatchedMedium extends LayeredMedium {
  constructor(pool) {
    super(pool.medium, pool.geometry.unitShift);
  }

  flushRange() {}

  fence() {}
}

/** Every node of a tree, from the root down. */
export function nodesIn(nodes) {
  const found = [];
  checkTree(nodes, { node: (block) => found.push(block), entry() {} });
  return found;
}

/** An owner is an odd number, which no node is. Its hint is lost at each restart. */
export class TreeBench {
  hints = new Map();
  /** Each id's owner and box. */
  entries = new Map();

  constructor({ geometry }, medium, form, rebalancing) {
    this.heap = new Heap(medium, geometry, [new Layout(form).bytes], NO_OBSERVER);
    this.nodes = new Nodes(this.heap, this.heap.classes.nodes[0], form);
    const owners = {
      leafHintOf: (owner) => this.hints.get(owner) ?? 0,
      noteLeaf: (owner, leaf) => this.hints.set(owner, leaf),
    };
    this.tree = new FbrTree(this.nodes, owners, rebalancing);
    this.search = new Search(this.nodes, {
      owners: [],
      get count() {
        return this.owners.length;
      },
      accept(owner) {
        return this.count < this.limit && this.owners.push(owner) > 0;
      },
      rewind(count) {
        this.owners.length = count;
      },
    });
  }

  recover() {
    this.heap.recover();
    this.hints.clear();
    this.entries = this.check().entries;
    return this;
  }

  put(id, coordinates) {
    const old = this.entries.get(id);
    const entry = { owner: old ? old.owner ^ 2 : 4 * id + 1, box: Float64Array.from(coordinates) };
    assert.equal(this.tree.prepare(entry.box), undefined);
    if (old) this.tree.stageReplace(old.box, old.owner, entry.box, entry.owner);
    else this.tree.stageInsert(entry.box, entry.owner);
    this.commit();
    this.entries.set(id, entry);
  }

  remove(id) {
    const { box, owner } = this.entries.get(id);
    this.tree.stageRemove(box, owner);
    this.commit();
    this.entries.delete(id);
  }

  handOver(id) {
    const { box, owner } = this.entries.get(id);
    this.tree.stageHandOver(box, owner, owner ^ 2);
    this.commit();
    this.entries.set(id, { box, owner: owner ^ 2 });
  }

  relocate(node) {
    assert.ok(this.heap.reserve(this.nodes.sizeClass, this.nodes.layout.bytes));
    this.tree.relocate(node);
  }

  commit() {
    this.heap.commitStaged();
    this.tree.rebalanceAfterRemoval();
  }

  /** One step of a search. If a writer disturbs it, it stays where it was. */
  page(query, from, limit, visitsMax = 1 + (limit % 7) ** 3) {
    const finds = Object.assign(this.search.finds, { owners: [], limit });
    const to = new Position();
    const verdict = this.search.step(Float64Array.from(query), from ?? START, to, visitsMax);
    const next = { [Verdict.paused]: to, [Verdict.disturbed]: from ?? START }[verdict];
    return { ids: finds.owners.map((owner) => owner >> 2), next, isDisturbed: verdict === Verdict.disturbed };
  }

  /** Checks the tree, and that no block has leaked. */
  check() {
    const audit = new HeapAudit(this.heap.metadata);
    const entries = new Map();
    const shape = checkTree(this.nodes, {
      node: (block) => audit.claim(block, true),
      entry: (owner, box) => entries.set(owner >> 2, { owner, box: box.slice() }),
    });
    audit.finish();
    assert.equal(entries.size, shape.boxes, "a box is in the tree twice");
    return { ...shape, entries };
  }
}

export class StoreBench {
  constructor(pool, medium, form) {
    Object.assign(this, { pool, medium, form, cache: pool.attach({ evicts: false }, medium).cache });
  }

  recover() {
    this.cache = this.pool.open({ evicts: false }, this.medium);
    return this;
  }

  get items() {
    return this.cache.store.parts.items;
  }

  get nodes() {
    return nodesOf(this.items.heap, this.form);
  }

  put(id, box) {
    this.cache.write("add", `${id}`, "");
    assert.equal(this.cache.setBox(`${id}`, box), "stored");
  }

  remove(id) {
    assert.ok([() => this.cache.delete(`${id}`), () => this.cache.deleteBox(`${id}`)][id % 2]());
  }

  handOver(id) {
    assert.equal(this.cache.write("append", `${id}`, "+"), "stored");
  }

  relocate(node) {
    moveBlock(this.cache, node);
  }

  page(query, from, limit) {
    const { keys, next } = this.cache.searchPage(query, from, limit);
    assert.equal(new Set(keys).size, keys.length, "a reply has a key twice");
    return { ids: keys.map(Number), next, isDisturbed: false };
  }

  check() {
    const { boxes = 0, boxNodes = 0, boxLeaves = 0, boxHeight = 0 } = this.pool.check();
    return { boxes, nodes: boxNodes, leaves: boxLeaves, height: boxHeight };
  }
}

/** Moves an item or a node as the compactor does. */
export function moveBlock(cache, block) {
  const { items, mutations } = cache.store.parts;
  const { heap } = items;
  const sizeClass = heap.metadata.classAt(heap.metadata.spanOver(heap.geometry.pageOf(block)));
  assert.ok(heap.reserve(sizeClass, 1));
  if (sizeClass.holdsNodes) mutations.relocate(block, sizeClass);
  else mutations.move(new Item(heap.medium).load(block), sizeClass);
}

/** An empty pool, a count of its tree's changes, and a way to put a bench over any medium of it. */
export async function boxRig({ Bench = TreeBench, dimensions = 2, capacity, rebalancing, mib = 2 }) {
  const changes = new Changes(rebalancing);
  const boxKind = { capacity, rebalancing: changes.rebalancing };
  const pool = await MemoryPool.create({ mib, boxKind, boxDimensions: dimensions });
  const attach = (medium = pool.medium) => new Bench(pool, medium, { dimensions, capacity }, changes.rebalancing);
  return { pool, changes, attach };
}

export function searchAll(bench, query, limit = 1000) {
  const ids = [];
  let from;
  do {
    const page = bench.page(query, from, limit);
    assert.ok(!page.isDisturbed && page.ids.length <= limit);
    ids.push(...page.ids);
    from = page.next;
  } while (from !== undefined);
  return ids.sort();
}

/** Random writes, under which the number of boxes rises to `high` and falls to `low`, again and again. */
export class Tide {
  boxes = new Map();
  ids = [];
  nextId = 0;
  isRising = true;
  /** How often it has been down to `low`. */
  ebbs = 0;
  /** Is told of each write to a box before it is made. A removal has no box. */
  onWrite = () => {};

  constructor(random, { dimensions = 2, low = 0, high, makeBox = plainBox }) {
    Object.assign(this, { random, low, high, newBox: () => makeBox(random, dimensions) });
  }

  step(bench) {
    const { random, ids } = this;
    if (ids.length >= this.high) this.isRising = false;
    if (ids.length <= this.low && !this.isRising) Object.assign(this, { isRising: true, ebbs: this.ebbs + 1 });
    const choice = ids.length === 0 ? 1 : random.below(100) / 100;
    // To pick a node walks the tree, so a large one has it done less often.
    if (choice < 0.06 && random.chance(50 / ids.length)) bench.relocate(random.pick(nodesIn(bench.nodes)));
    else if (choice < 0.1) bench.handOver(random.pick(ids));
    else if (choice < 0.2) this.write(bench, random.pick(ids), this.newBox());
    else if (choice < (this.isRising ? 0.3 : 0.9)) this.write(bench, this.victim(), undefined);
    else this.write(bench, this.nextId++, this.newBox());
  }

  /** Every other ebb goes from one side, so that a node runs empty beside a full one. */
  victim() {
    const { ids, boxes } = this;
    if (this.isRising || this.ebbs % 2 === 1) return this.random.pick(ids);
    let [victim, least] = [ids[0], Number.POSITIVE_INFINITY];
    boxes.forEach((box, id) => {
      if (box[0] < least) [victim, least] = [id, box[0]];
    });
    return victim;
  }

  write(bench, id, box) {
    this.onWrite(id, box);
    if (box) bench.put(id, box);
    else bench.remove(id);
    this.note(id, box);
  }

  note(id, box) {
    const { ids, boxes } = this;
    if (box && !boxes.has(id)) ids.push(id);
    if (!box && boxes.has(id)) ids.splice(ids.indexOf(id), 1);
    if (box) boxes.set(id, box);
    else boxes.delete(id);
  }
}
