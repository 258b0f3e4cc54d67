// The protocol with no socket, which allows every way of cutting a request.
import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { Bytes } from "../../dist/base/bytes.js";
import { NOT_A_NUMBER, parseUint64, writeUint64 } from "../../dist/base/decimal.js";
import { BufferPool } from "../../dist/server/net/buffers/buffer-pool.js";
import { chop, Desk } from "../support/desk.js";
import { MIB } from "../support/memory-pool.js";
import { SEED } from "../support/random.js";
import { EXCHANGES } from "./exchanges.js";

const { cache, converse } = await Desk.open();

for (const [name, request, reply] of EXCHANGES) {
  test(`${name}: whole, cut at each byte, and byte by byte`, () => {
    const cuts = Array.from(request, (_, at) => [request.slice(0, at), request.slice(at)].filter(Boolean));
    for (const pieces of [...cuts, [...request]]) {
      cache.flush();
      assert.equal(converse(pieces).replies, reply);
    }
  });
}

test("an oversized value is not held, takes the old value with it, and is silent under noreply", () => {
  const big = "x".repeat(2 * MIB);
  const request = `set a 0 0 1\r\n1\r\nappend a 0 0 ${big.length} noreply\r\n${big}\r\nget a\r\nset a 0 0 ${big.length}\r\n${big}\r\nget a\r\n`;
  const { replies, heldMax } = converse(chop(request, 5000));
  assert.equal(replies, "STORED\r\nVALUE a 0 1\r\n1\r\nEND\r\nSERVER_ERROR object too large for cache\r\nEND\r\n");
  assert.ok(heldMax < 100);
});

test("a line of our own commands may have 16 KiB, and a retrieval 8 MiB; a longer one is refused once and not held", () => {
  const padded = (start, length) => `${start.padEnd(length - 2)}\r\n`;
  const tooLong = "CLIENT_ERROR line too long\r\n";
  for (const [start, limit, reply] of [
    ["box_delete x", 16_384, "NOT_FOUND\r\n"],
    ["get x", 8 * MIB, "END\r\n"],
  ]) {
    for (const [length, expected] of [
      [limit, reply],
      [limit + 1, tooLong],
      [2 * limit, tooLong],
    ]) {
      for (const size of [4000, 20 * MIB]) {
        const { replies, heldMax } = converse(chop(`${padded(start, length)}delete x\r\n`, size));
        assert.equal(replies, `${expected}NOT_FOUND\r\n`);
        assert.ok(heldMax <= limit + 10);
      }
    }
  }
});

test("any other line closes the connection after 2 KiB with no end, and may have 16 KiB if it comes whole", () => {
  const outcomeOf = (...pieces) => {
    const { replies, isClosed } = converse(pieces);
    return [replies, isClosed];
  };
  assert.deepEqual(outcomeOf("incr x 1".padEnd(2048), "\r\n"), ["NOT_FOUND\r\n", false]);
  assert.deepEqual(outcomeOf("incr x 1".padEnd(2049)), ["", true]);
  assert.deepEqual(outcomeOf(`${"incr x 1".padEnd(16_382)}\r\n`), ["NOT_FOUND\r\n", false]);
  assert.deepEqual(outcomeOf(`${"incr x 1".padEnd(16_383)}\r\n`), ["", true]);
});

test("an overlong storage line closes the connection, so that its value is not run", () => {
  cache.set("a", "1");
  const { replies, isClosed } = converse(chop(`set ${"k".repeat(20_000)} 0 0 8\r\ndelete a\r\n`, 3000));
  assert.deepEqual([replies, isClosed, cache.get("a")], ["", true, "1"]);
});

test("a line whose command is behind 16 KiB of spaces closes the connection, however it is cut", () => {
  cache.set("a", "1");
  for (const request of ["set b 0 0 8\r\ndelete a\r\n", "get a\r\n"]) {
    for (const size of [3000, MIB]) {
      const { replies, isClosed } = converse(chop(" ".repeat(20_000) + request, size));
      assert.deepEqual([replies, isClosed, cache.get("a")], ["", true, "1"]);
    }
  }
});

test("an HTTP request closes the connection, so that its body is not run", () => {
  cache.set("a", "1");
  for (const path of ["/", `/${"x".repeat(20_000)}`]) {
    const { isClosed } = converse(chop(`POST ${path} HTTP/1.1\r\nHost: localhost\r\n\r\ndelete a\r\n`, 3000));
    assert.deepEqual([isClosed, cache.get("a")], [true, "1"]);
  }
});

test("spare buffers are used again, and let go once they have lain unused from one trim to the next", () => {
  const buffers = new BufferPool();
  const [busy, idle] = [buffers.take(300_000), buffers.take(300_000)];
  for (const buffer of [idle, busy]) buffers.give(buffer);
  busy.u8.fill(7);
  buffers.trim();
  buffers.give(buffers.take(280_000));
  buffers.trim();
  assert.ok(buffers.take(300_000) === busy && busy.u8.every((byte) => byte === 7));
  assert.ok(buffers.take(300_000) !== idle);
});

test("many large values are answered in pieces", () => {
  const value = "v".repeat(100_000);
  cache.set("a", value);
  const item = `VALUE a 0 ${value.length}\r\n${value}\r\n`;
  const { replies, turnMax } = converse([`get ${"a ".repeat(100)}\r\n${"get a\r\n".repeat(50)}`]);
  assert.ok(replies === `${item.repeat(100)}END\r\n${`${item}END\r\n`.repeat(50)}`);
  assert.ok(turnMax < 4 * item.length);
});

test(`decimal numbers are exact up to 64 bits, and refused beyond (seed ${SEED})`, () => {
  const edge = fc
    .tuple(fc.constantFrom(31n, 32n, 52n, 53n, 64n), fc.bigInt(-2n, 2n))
    .map(([bits, by]) => 2n ** bits + by);
  const property = fc.property(
    fc.oneof(edge, fc.bigInt(0n, 2n ** 66n), fc.bigInt(0n, 1001n)),
    fc.nat(30),
    (value, zeros) => {
      const text = Buffer.from("0".repeat(zeros) + value);
      const parsed = parseUint64(text, 0, text.length);
      if (value >= 2n ** 64n) return parsed === NOT_A_NUMBER;
      const digits = Bytes.allocate(20);
      return Buffer.from(digits.u8.subarray(0, writeUint64(digits.u8, 0, parsed))).toString() === String(value);
    },
  );
  fc.assert(property, { seed: SEED, numRuns: 1000 });
});
