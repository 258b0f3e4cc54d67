import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { Bytes } from "../../dist/base/bytes.js";
import { checksum } from "../../dist/base/checksum.js";
import { NO_PAGE, PageSets } from "../../dist/pmem/heap/page-sets.js";
import { SizeClasses } from "../../dist/pmem/heap/size-classes.js";
import { Geometry, Limit, levelWidths, Size } from "../../dist/pmem/layout.js";
import { fileMedium } from "../../dist/pmem/media/file.js";
import { Random, SEED } from "../support/random.js";

const MIB = 2 ** 20;

test("at every size of pool, references fit 31 bits and the metadata fits the first window", () => {
  for (const mib of [2, 3, 64, 1024, 1025, 16_384, 16_385, 32_768, 65_536, 65_537, Limit.poolMibMax]) {
    const geometry = new Geometry(mib * MIB);
    const unit = 2 ** geometry.unitShift;
    const last = geometry.refAt(geometry.pageCount - 1, Size.page - unit);
    assert.equal(last * unit, mib * MIB - unit);
    assert.equal(geometry.pageOf(last), geometry.pageCount - 1);
    assert.equal(unit === 8, mib <= 16_384);
    assert.ok(geometry.firstHeapPage < Size.pagesPerWindow);
    const hintBytes = 4 * levelWidths(geometry.pageCount, 32).reduce((sum, width) => sum + width);
    assert.ok(geometry.pageNotes + hintBytes <= geometry.firstHeapPage * Size.page);
  }
});

test("every size of leaf has a class that holds it and wastes at most a quarter", () => {
  for (const unit of [8, 16, 32, 64]) {
    const classes = new SizeClasses(unit, [72]);
    for (let bytes = 17; bytes <= 200_000; bytes++) {
      const sizeClass = classes.forLeaf(bytes);
      const spanBytes = sizeClass.pagesFor(bytes) * Size.page;
      const blockBytes = sizeClass.isLarge ? spanBytes : sizeClass.blockBytes;
      assert.ok(blockBytes >= bytes && blockBytes % unit === 0 && blockBytes * sizeClass.spanBlocks <= spanBytes);
      assert.ok(blockBytes - bytes <= Math.max(unit, 16, blockBytes / 4), `${bytes} bytes take ${blockBytes}`);
    }
  }
});

test(`a set of pages finds the next member at any distance (seed ${SEED})`, () => {
  const geometry = new Geometry(1025 * MIB);
  const [min, max] = [geometry.firstHeapPage, geometry.pageCount - 1];
  const page = fc.oneof(fc.integer({ min, max: min + 70 }), fc.integer({ min, max }), fc.constant(max));
  const change = fc.tuple(fc.constantFrom("add", "delete"), page);
  const property = fc.property(fc.array(change), fc.oneof(page, fc.nat(min)), (changes, from) => {
    const sets = new PageSets(fileMedium([new ArrayBuffer(geometry.spanTable)], 3), geometry);
    const model = new Set();
    for (const [method, member] of changes) {
      sets[method](5, member);
      model[method](member);
    }
    const sorted = [...model].sort((a, b) => a - b);
    assert.equal(sets.first(5), sorted[0] ?? NO_PAGE);
    assert.equal(sets.next(5, from), sorted.find((member) => member >= from) ?? NO_PAGE);
    assert.ok(sets.isSound(5) && sets.isEmpty(4) && sets.isEmpty(6));
  });
  fc.assert(property, { seed: SEED });
});

test(`the checksum changes with every bit, and with the length (seed ${SEED})`, () => {
  const bytes = Bytes.over(Buffer.from(new Random().bytes(60), "latin1"));
  for (let length = 1; length <= 60; length++) {
    const sum = checksum(bytes, 0, length, 7);
    for (let bit = 0; bit < 8 * length; bit++) {
      bytes.u8[bit >> 3] ^= 1 << (bit & 7);
      assert.notEqual(checksum(bytes, 0, length, 7), sum);
      bytes.u8[bit >> 3] ^= 1 << (bit & 7);
    }
  }
  assert.equal(new Set(Array.from({ length: 60 }, (_, length) => checksum(Bytes.allocate(60), 0, length, 0))).size, 60);
});
