import assert from "node:assert/strict";
import { test } from "node:test";
import { Slice } from "../../dist/base/bytes.js";
import { keyedHash } from "../../dist/indexes/cceh/hash.js";
import { IndexBench } from "../support/index-bench.js";
import { MemoryPool } from "../support/memory-pool.js";

for (const indexName of ["woart", "art-cow"]) {
  test(`a node of ${indexName} grows through all four kinds, and shrinks later than it grew`, async () => {
    const bench = new IndexBench(await MemoryPool.create({ indexName }));
    const keys = Array.from({ length: 60 }, (_, byte) => `k${String.fromCharCode(byte)}`);
    const kind = () => [4, 16, 48, 256].find((size) => bench.check().shape[`node${size}`] === 1);
    const growing = keys.map((key) => bench.put(key) && kind());
    const shrinking = keys.toReversed().map((key) => bench.remove(key) && kind());
    assert.deepEqual(
      [4, 16, 48, 256].map((size) => 1 + growing.indexOf(size)),
      [2, 5, 17, 49],
    );
    assert.deepEqual(
      [48, 16, 4].map((size) => keys.length - 1 - shrinking.indexOf(size)),
      [46, 14, 2],
    );
  });

  test(`${indexName} ${indexName === "woart" ? "changes" : "copies"} a small node and a compressed path`, async () => {
    const bench = new IndexBench(await MemoryPool.create({ indexName }));
    for (const key of ["prefix:a", "prefix:b"]) bench.put(key);
    for (const key of ["prefix:c", "pressed"]) {
      const [before] = bench.check().nodes;
      bench.put(key);
      assert.equal(bench.check().nodes.at(-1) === before, indexName === "woart");
    }
  });
}

for (const indexName of ["cceh", "cceh-cow"]) {
  test(`${indexName} at the paper's dimensions splits, doubles, merges and halves`, async () => {
    const bench = new IndexBench(await MemoryPool.create({ mib: 16, indexName }));
    const keys = Array.from({ length: 40_000 }, (_, nth) => `key:${nth}`);
    bench.put(keys[0]);
    const [, firstSegment] = bench.check().nodes;
    for (const key of keys.slice(0, 2500)) bench.put(key);
    assert.equal(bench.check().nodes[1] === firstSegment, indexName === "cceh");
    for (const key of keys) bench.put(key);
    const grown = bench.check().shape;
    assert.ok(grown.globalDepth >= 5 && grown.leaves / (2048 * grown.segments) > 0.4, JSON.stringify(grown));
    for (const key of keys.slice(100)) bench.remove(key);
    assert.deepEqual(bench.check().shape, { nodes: 2, leaves: 100, segments: 1, globalDepth: 0 });
  });
}

test("the hash is HalfSipHash-1-3, by the vectors of Linux's hsiphash", () => {
  // By the length of the key. Its bytes count up from 0, and so do the secret's.
  const vectors = [
    [0, 0x5814c896],
    [1, 0xe7e864ca],
    [2, 0xbc4b0e30],
    [3, 0x01539939],
    [4, 0x7e059ea6],
    [7, 0x9d38d9d6],
    [8, 0x577999b1],
    [63, 0x87178304],
  ];
  for (const [length, hash] of vectors) {
    const key = Slice.of(Uint8Array.from({ length }, (_, nth) => nth));
    assert.equal(keyedHash(key, 0x03020100, 0x07060504) >>> 0, hash, `${length} bytes`);
  }
});

test("every bit of a key and of the secret changes about half the bits of the hash", () => {
  const key = Slice.of("user:1234567");
  const ones = (word) => (word >>> 0).toString(2).replaceAll("0", "").length;
  for (let bit = 0; bit < 8 * key.length + 64; bit++) {
    let changed = 0;
    for (let secret = 0; secret < 200; secret++) {
      const before = keyedHash(key, secret, 7);
      const flip = (from) => (bit >= from && bit < from + 32 ? 1 << bit : 0);
      key.bytes.u8[(bit - 64) >> 3] ^= 1 << (bit & 7);
      changed += ones(before ^ keyedHash(key, secret ^ flip(0), 7 ^ flip(32)));
    }
    assert.ok(Math.abs(changed / 200 - 16) < 1.5, `bit ${bit}`);
  }
});
