import assert from "node:assert/strict";
import { before, test } from "node:test";
import { Bytes } from "../../dist/base/bytes.js";
import { checksum } from "../../dist/base/checksum.js";
import { Opcode, packet, parsePackets, uint } from "../support/binary.js";
import { everywhere, page, plant, readPage, search } from "../support/box-client.js";
import { eventually } from "../support/client.js";
import { Desk } from "../support/desk.js";
import { Random, SEED } from "../support/random.js";
import { Server } from "../support/server.js";

const ALL = everywhere(2);
const BOX = "BOX 1 2 3 4";

let server;
let client;
before(async () => {
  server = await Server.start();
  client = server.client;
});

/** Leaves one item, `k`, with the value 5 and the box `BOX`. */
async function reset() {
  assert.equal(await client.ask("flush_all noreply\r\nset k 7 0 1 noreply\r\n5\r\nbox_set k 1 2 3 4"), "STORED");
}

async function repliesTo(request) {
  client.send(`${request}\r\nmn\r\n`);
  return (await client.readThrough("MN\r\n")).split("\r\n").slice(0, -2).join("|");
}

async function converse(exchanges) {
  for (const [request, expected] of exchanges) assert.equal(await repliesTo(request), expected, request.slice(0, 200));
}

test("each command has its replies, and noreply silences them all", async () => {
  await reset();
  await converse([
    ["box_set absent 0 0 1 1", "NOT_FOUND"],
    ["box_get absent", "NOT_FOUND"],
    ["box_delete absent", "NOT_FOUND"],
    ["  box_get   k ", BOX],
    ["box_search 3 4 9 9", "KEY k|END"],
    ["  box_search  3  4 9 9   limit=1 ", "KEY k|END"],
    ["box_search 3.0000000000000004 4 9 9", "END"],
    ["box_search -1e999 -INF 1e999 +Infinity", "KEY k|END"],
    ["box_delete k", "DELETED"],
    ["box_delete k", "NOT_FOUND"],
    ["box_get k\r\nget k", "NOT_FOUND|VALUE k 7 1|5|END"],
    ["box_set k 0 0 1 1 noreply\r\nbox_get k", "BOX 0 0 1 1"],
    ["box_set absent 0 0 1 1 noreply\r\nbox_set k 1 noreply\r\nbox_set k x 0 1 1 noreply", ""],
    [`box_set k${" 1".repeat(30)} noreply\r\nbox_delete k surplus noreply\r\nbox_get k`, "BOX 0 0 1 1"],
    ["box_delete k noreply\r\nbox_get k", "NOT_FOUND"],
    ["ms noreply 1\r\nv\r\nbox_set noreply 0 0 1 1\r\nbox_delete noreply", "HD|STORED|DELETED"],
    ["ms a\x01 1\r\nv\r\nbox_set a\x01 0 0 1 1\r\nbox_search 0 0 0 0", "HD|STORED|KEY YQE= b|END"],
  ]);
});

test("a bad request is told its cause, and changes nothing", async () => {
  await reset();
  const count = (got) => `expected 4 numbers, the mins and then the maxes, but got ${got}`;
  const words = ["NaN", "nan", "0x10", "0b1", "x", "1x", "1e", "e1", "1e+", ".", "-", "+-1", "1.2.3", "1_0", "1,5"];
  const searchUsage = "usage: box_search <min>... <max>... [limit=N] [cursor=C]";
  const faults = [
    ...["box_set k", "box_search"].flatMap((command) => [
      ...[...words, "infinit", "inff", "\t1", "1\xa0", "1\0", `${"1".repeat(9000)}x`].map((word) => [
        `${command} 0 ${word} 9 9`,
        "coordinate 2 is not a decimal number",
      ]),
      ...[0, 3, 5, 22, 23, 24, 500].map((numbers) => [`${command}${" 1".repeat(numbers)}`, count(numbers)]),
      [`${command} 0 2 9 1.9`, "min is above max on axis 2"],
      [`${command} inf 0 -inf 0`, "min is above max on axis 1"],
    ]),
    ["box_set k 0 0 1e999 1", "coordinate 3 is too large for a double"],
    [`box_set k -1${"0".repeat(400)} 0 1 1`, "coordinate 1 is too large for a double"],
    ...["box_set @ 0 0 1 1", "box_get @", "box_delete @"].map((line) => [
      line.replace("@", "k".repeat(251)),
      "key is longer than 250 bytes",
    ]),
    ["box_set", "usage: box_set <key> <min>... <max>... [noreply]"],
    ...["box_get", "box_get k k", "box_get k noreply"].map((line) => [line, "usage: box_get <key>"]),
    ...["box_delete", "box_delete k 0"].map((line) => [line, "usage: box_delete <key> [noreply]"]),
    ["box_search 0 0 1 limit=5", count(3)],
    [`box_search${" 1".repeat(40)} limit=5`, count(40)],
    ...["0", "10001", "-1", "+1", "1.5", "x", "9".repeat(30)].map((limit) => [
      `box_search 0 0 1 1 limit=${limit}`,
      "limit must be from 1 to 10000",
    ]),
    [`box_search 0 0 1 1${" limit=1".repeat(40)}`, "limit is given twice"],
    ["box_search 0 0 1 1 cursor=a cursor=a", "cursor is given twice"],
    ...["limit=", "cursor=", "prefix=k", "limit=1 5"].map((rest) => [`box_search 0 0 1 1 ${rest}`, searchUsage]),
    ...["x", "AAAAAAAA", "!"].map((cursor) => [`box_search 0 0 1 1 cursor=${cursor}`, "bad cursor"]),
  ];
  await converse(faults.map(([request, fault]) => [`${request}\r\nbox_get k`, `CLIENT_ERROR ${fault}|${BOX}`]));
});

test(`a number is read as the nearest double, and printed so that it reads back to the bit (seed ${SEED})`, async () => {
  await reset();
  await converse([
    ["box_set k -0 1E-7 +5 5.\r\nbox_get k", "STORED|BOX -0 1e-7 5 5"],
    ["box_set k -iNf -.5 INFINITY 1e-999\r\nbox_get k", "STORED|BOX -Infinity -0.5 Infinity 0"],
    ["box_set k 0 0 -0 0\r\nbox_set k -0 0 0 0\r\nbox_get k", "STORED|STORED|BOX -0 0 0 0"],
  ]);
  const random = new Random();
  const digits = (most) => Array.from({ length: random.below(most + 1) }, () => random.below(10)).join("");
  const words = [
    ...["9007199254740991", "9007199254740993", "900719925474099.3", "5e-324", "1.7976931348623157e308"],
    ...[21, 22, 23, 100].map((zeros) => `0.${"0".repeat(zeros)}7`),
    ...Array.from(
      { length: 2000 },
      () => `${random.pick(["", "-", "+"])}${digits(9)}.${digits(12)}${random.below(10)}`,
    ),
    ...Array.from({ length: 500 }, () => Buffer.from(random.bytes(8), "latin1").readDoubleLE()).filter(Number.isFinite),
  ];
  const requests = words.map((word) => `box_set k ${word} 0 ${word} 0 noreply\r\nbox_get k`);
  const replies = (await repliesTo(requests.join("\r\n"))).split("|");
  assert.deepEqual(
    replies.map((reply) => Number(reply.split(" ")[1])),
    words.map(Number),
  );
});

async function assertBox(isKept, what) {
  assert.equal(await repliesTo("box_get k\r\nbox_search 0 0 9 9"), isKept ? `${BOX}|KEY k|END` : "NOT_FOUND|END", what);
}

test("a box stays through the commands that amend its item, and goes with those that replace it", async () => {
  const write = (command, rest = "") => `${command} k 0 0 1${rest}\r\n6`;
  const keepers = [
    ...[write("add"), write("append"), write("prepend"), write("cas", " 99999999")],
    ...["incr k 1", "incr k 99999999999999", "decr k 1", "touch k 100", "gat 100 k", "gats 0 k", "get k"],
    ...["mg k T100 v", "ma k", "md k I", "ms k 1 MA\r\n6", "ms k 1 MP\r\n6", "ms k 1 ME\r\n6", "delete_prefix kk"],
  ];
  const droppers = [
    ...[write("set"), write("replace"), write("cas", " CAS"), "ms k 1\r\n6", "ms k 1 MR\r\n6"],
    ...["delete k", "md k", "md k x", "delete_prefix k", "flush_all", "touch k -1", `touch k -1\r\n${write("add")}`],
  ];
  for (const request of [...keepers, ...droppers]) {
    await reset();
    const { casId } = (await client.gets(["k"])).get("k");
    assert.doesNotMatch(await repliesTo(request.replace("CAS", casId)), /ERROR/);
    await assertBox(keepers.includes(request), request);
  }
});

test("binary commands treat a box as the classic ones do", async () => {
  const binary = await server.connect();
  const counter = { extras: uint(8, 1) + uint(8, 0) + uint(4, 0) };
  const item = { extras: uint(8, 0), value: "6" };
  for (const [name, fields, isKept] of [
    ["append", { value: "6" }, true],
    ["prepend", { value: "6" }, true],
    ["increment", counter, true],
    ["decrement", counter, true],
    ["touch", { extras: uint(4, 100) }, true],
    ["gat", { extras: uint(4, 100) }, true],
    ["set", item, false],
    ["replace", item, false],
    ["delete", {}, false],
    ["flush", { key: "" }, false],
  ]) {
    await reset();
    binary.send(packet(Opcode[name], { key: "k", ...fields }));
    const header = await binary.read(24);
    const [{ status }] = parsePackets(header + (await binary.read(Buffer.from(header, "latin1").readUInt32BE(8))));
    assert.equal(status, 0, name);
    await assertBox(isKept, name);
  }
  binary.close();
});

test("a box expires with its item", async () => {
  await reset();
  assert.equal(await client.ask("touch k 1"), "TOUCHED");
  await eventually(async () => (await search(client, ALL)).length === 0, "the box expires");
  await assertBox(false);
});

test("box_set and box_delete keep the value, the flags, the expiry and the CAS id", async () => {
  await reset();
  assert.equal(await client.ask("touch k 100000"), "TOUCHED");
  const describe = async () => [await repliesTo("gets k"), Number((await client.ask("mg k t")).slice(4)) > 99_000];
  const original = await describe();
  for (const request of ["box_set k 5 6 7 8", "box_delete k", "box_set k 1 2 3 4"]) {
    assert.match(await client.ask(request), /^(STORED|DELETED)$/);
    assert.deepEqual(await describe(), [original[0], true], request);
  }
});

test(`a cursor is refused if damaged or a scan's, and a forged one still ends (seed ${SEED})`, async () => {
  await reset();
  await plant(
    client,
    Array.from({ length: 500 }, (_, nth) => [`p${nth}`, [nth, 0, nth, 0]]),
  );
  client.send("box_search -inf -inf inf inf\r\n");
  const { keys, cursor } = await readPage(client);
  assert.equal(keys.length, 100);
  client.send("scan limit=1\r\n");
  const withCursor = (text) => `box_search -inf -inf inf inf cursor=${text}`;
  const forge = (slot, stamps, padding = 0) => {
    const bytes = Buffer.alloc(6 + 8 * stamps.length + padding);
    bytes.writeUInt16LE(slot, 4);
    for (const [level, stamp] of stamps.entries()) bytes.writeDoubleLE(stamp, 6 + 8 * level);
    bytes.writeInt32LE(checksum(Bytes.over(bytes), 4, bytes.length - 4, 3));
    return bytes.toString("base64url");
  };
  const refused = [
    (await readPage(client)).cursor,
    ...[cursor.slice(0, -1), `${cursor}A`, `${cursor[0] === "A" ? "B" : "A"}${cursor.slice(1)}`],
    ...[Number.NaN, -1, 0.5, Infinity].map((stamp) => forge(0, [stamp])),
    ...[forge(0, Array(33).fill(1)), forge(0, [1], 3)],
  ];
  await converse(
    [...refused.map(withCursor), `scan cursor=${cursor}`].map((line) => [line, "CLIENT_ERROR bad cursor"]),
  );

  const random = new Random();
  const real = Buffer.from(cursor, "base64url");
  const near = (level) => real.readDoubleLE(Math.min(6 + 8 * level, real.length - 8)) + random.pick([0, 0, -1, 1, 9]);
  for (let round = 0; round < 60; round++) {
    const stamp = (_, level) => random.pick([0, near(level), near(level), near(level), 2 ** 53 - 1]);
    const forged = forge(
      random.pick([0, 5, 511, 65_535]),
      Array.from({ length: random.pick([0, 1, 2, 3, 32]) }, stamp),
    );
    const found = await page(client, ALL, 10_000, forged);
    assert.deepEqual([found.cursor, found.keys.length <= 501], [undefined, true]);
  }
});

test("a search of everything takes many turns, and keeps its query while others are served", async () => {
  const desk = await Desk.open();
  const [searcher, bystander] = [desk.connect(), desk.connect()];
  for (let nth = 0; nth < 5000; nth++)
    searcher.say(`ms k${nth} 1 q\r\nv\r\nbox_set k${nth} ${nth} 0 ${nth} 0 noreply\r\n`);
  const resume = searcher.resume.bind(searcher);
  const served = [];
  searcher.resume = () => {
    served.push(bystander.say("box_search 7 0 7 0\r\n"));
    resume();
  };
  const lines = searcher.say("box_search -inf -inf inf inf limit=10000\r\nmn\r\n").split("\r\n");
  assert.deepEqual([new Set(lines.slice(0, -3)).size, ...lines.slice(-3)], [5000, "END", "MN", ""]);
  assert.ok(served.length >= 4);
  assert.deepEqual(new Set(served), new Set(["KEY k7\r\nEND\r\n"]));
});
