// A box here is an array of its least coordinates and then its greatest.
import { CopyOnWrite } from "../../dist/indexes/fbr/copy-on-write.js";
import { InPlace } from "../../dist/indexes/fbr/in-place.js";

export const REBALANCINGS = [InPlace, CopyOnWrite];

const { POSITIVE_INFINITY: INFINITY, MAX_VALUE, MIN_VALUE } = Number;
const EXTREMES = [0, MIN_VALUE, 1e-310, 1e-7, 2 ** 53, 1e300, MAX_VALUE, INFINITY].flatMap((each) => [each, -each]);

export const everywhere = (dimensions) => [...Array(dimensions).fill(-INFINITY), ...Array(dimensions).fill(INFINITY)];

export function meets(box, query) {
  const dimensions = box.length / 2;
  for (let min = 0, max = dimensions; min < dimensions; min++, max++)
    if (box[min] > query[max] || box[max] < query[min]) return false;
  return true;
}

/** The keys of a map whose boxes meet the query, sorted. */
export const scan = (boxes, query) =>
  [...boxes]
    .filter(([, box]) => meets(box, query))
    .map(([key]) => key)
    .sort();

export function boxOf(dimensions, sideOn) {
  const sides = Array.from({ length: dimensions }, (_, axis) => sideOn(axis));
  return [...sides.map(([min]) => min), ...sides.map(([, max]) => max)];
}

/** On a grid of 100, so that many only touch. */
export function plainBox(random, dimensions, extentMax = 5) {
  return boxOf(dimensions, () => {
    const min = random.below(100);
    return [min, min + random.below(extentMax)];
  });
}

/** Plain, a point, flat on some axes, or out at the ends of what a double can hold. */
export function anyBox(random, dimensions) {
  if (random.chance(0.8)) return plainBox(random, dimensions, random.pick([1, 2, 5, 30]));
  const coordinate = () => (random.chance(0.7) ? random.pick(EXTREMES) : random.below(100));
  return boxOf(dimensions, () => {
    const first = coordinate();
    return [first, random.chance(0.3) ? first : coordinate()].sort((a, b) => (a < b ? -1 : 1));
  });
}

/** Most axes of many are left open, or nothing would meet it. */
export function anyQuery(random, dimensions) {
  const box = random.chance(0.5) ? anyBox(random, dimensions) : plainBox(random, dimensions, 60);
  return boxOf(dimensions, (axis) =>
    random.chance(1.5 / (dimensions + 0.6)) ? [box[axis], box[dimensions + axis]] : [-INFINITY, INFINITY],
  );
}

export const LEAF_CHANGES = ["leaf split", "leaf merge", "leaf redistribution", "root growth", "root shrink"];
export const ALL_CHANGES = [...LEAF_CHANGES, "inner split", "inner merge", "inner redistribution", "relocation"];

/** Counts the changes to a tree's structure, for a test to show that it reached them. */
export class Changes {
  counts = new Map();
  /** Is told of each as it starts, and how many of that name there now are. */
  onChange = () => {};
  /** Whether the tree over this medium is the one under test. */
  watches = () => true;

  constructor(rebalancing) {
    const changes = this;
    this.rebalancing = class extends rebalancing {
      constructor(nodes, ...rest) {
        super(nodes, ...rest);
        if (changes.watches(nodes.medium)) changes.spyOn(this, nodes);
      }
    };
  }

  missing(names) {
    return names.filter((name) => !this.counts.has(name));
  }

  spyOn(rebalancer, nodes) {
    const spy = (target, method, nameOf) => {
      const original = target[method].bind(target);
      target[method] = (...args) => {
        const name = nameOf(...args);
        this.counts.set(name, (this.counts.get(name) ?? 0) + 1);
        this.onChange(name, this.counts.get(name));
        return original(...args);
      };
    };
    const under = (change) => (parent) => `${nodes.levelOf(parent) === 1 ? "leaf" : "inner"} ${change}`;
    spy(rebalancer, "split", under("split"));
    spy(rebalancer, "merge", under("merge"));
    spy(rebalancer, "redistribute", under("redistribution"));
    spy(nodes, "copy", (node) => (node === nodes.anchor.root ? "root relocation" : "relocation"));
    spy(nodes.anchor, "commitRoot", (root) => {
      if (root === 0 || !nodes.anchor.hasTree) return root === 0 ? "uprooting" : "planting";
      return ["root shrink", "root swap", "root growth"][1 + nodes.levelOf(root) - nodes.levelOf(nodes.anchor.root)];
    });
  }
}
