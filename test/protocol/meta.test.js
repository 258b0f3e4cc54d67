// What the differential test cannot show: the flags that are newer than its memcached, and exact times.
import assert from "node:assert/strict";
import { test } from "node:test";
import { START_TIME } from "../support/cache.js";
import { Desk } from "../support/desk.js";

const LARGEST = "18446744073709551615";

/** Each step is a request and its reply, with "|" for a line end, or a number of seconds to wait. */
async function play(steps, setup) {
  const desk = await Desk.open(setup);
  const caller = desk.connect();
  const wire = (text) => (text === "" ? "" : `${text.replaceAll("|", "\r\n")}\r\n`);
  for (const step of steps) {
    if (typeof step === "number") desk.cache.wait(step);
    else assert.equal(caller.say(wire(step[0])), wire(step[1]), step[0]);
  }
  desk.pool.check();
  return desk;
}

test("E chooses any 64-bit CAS id, in every command that makes an item", () =>
  play([
    [`ms k 1 E${LARGEST} c F9|a`, `HD c${LARGEST}`],
    ["gets k", `VALUE k 9 1 ${LARGEST}|a|END`],
    ["cas k 0 0 1 18446744073709551614|b", "EXISTS"],
    [`ms k 1 C${LARGEST} E4503599627370496 c|1`, "HD c4503599627370496"],
    ["ma k C4503599627370497", "EX"],
    ["ma k C4503599627370496 E7 c v", "VA 1 c7|2"],
    ["ms k 1 MA E4294967296 c|0", "HD c4294967296"],
    ["md k I E9", "HD"],
    ["mg k c v E1", "VA 2 c9 X W|20"],
    ["mg new N30 E11 c", "HD c11 W"],
    ["ma count N0 E12 c", "HD c12"],
  ]));

test("ms E0 leaves the choice of the CAS id to the server", () =>
  play([
    ["ms k 1 E0 c|a", "HD c1"],
    ["cas k 0 0 1 1|b", "STORED"],
  ]));

test("me heeds a b right after the key, and nothing else", () =>
  play([
    ["ms k 1|a", "HD"],
    ["me aw== b", "ME aw== exp=-1 la=0 cas=1 fetch=no cls=1 size=18"],
    ["me k z T b", "ME k exp=-1 la=0 cas=1 fetch=no cls=1 size=18"],
    ["me k b", "CLIENT_ERROR bad command line format"],
  ]));

test("a flush takes an item whatever its CAS id, and a chosen id does not disturb the usual ones", () =>
  play([
    [`ms high 1 E${LARGEST}|a`, "HD"],
    ["flush_all", "OK"],
    ["ms low 1 E1|a", "HD"],
    ["mg high", "EN"],
    ["mg low c", "HD c1"],
    ["ms low 1 c|b", "HD c4"],
  ]));

test("mg C leaves out a value that the client already has", () =>
  play([
    ["ms k 2 E5|hi", "HD"],
    ["mg k v C5 c s", "HD c5 s2"],
    ["mg k v C4 c", "VA 2 c5|hi"],
  ]));

test("ms N creates what an append misses, and s tells the size that results", () =>
  play([
    ["ms k 1 MA s|a", "NS s1"],
    ["ms k 2 MA N50 T9 F3 s|ab", "HD s2"],
    ["ms k 1 MP N70 F4 s|>", "HD s3"],
    ["mg k t f v", "VA 3 t50 f3|>ab"],
  ]));

test("md x leaves an empty item, which I also makes stale", () =>
  play([
    ["ms k 2 E5 F1 T100|hi", "HD"],
    ["md k x T30 F2", "HD"],
    ["mg k v c t f", "VA 0 c5 t30 f2|"],
    ["md k x I E6", "HD"],
    ["mg k s c t", "HD s0 c6 t-1 X W"],
    ["md absent x", "NF"],
  ]));

test("flags act in their order, and times follow the clock", () =>
  play([
    ["ms k 1 T100|a", "HD"],
    7,
    ["mg k t l h u", "HD t93 l7 h0"],
    ["me k", "ME k exp=93 la=7 cas=1 fetch=no cls=1 size=18"],
    ["mg k l h", "HD l7 h0"],
    2,
    ["mg k l h t T50", "HD l2 h1 t91"],
    ["mg k T200 t R100", "HD t200"],
    ["mg k R100 T20", "HD"],
    ["mg k T200 R300", "HD W"],
    ["mg k R300", "HD Z"],
    ["mg k T-1 t v", "VA 1 t0 Z|a"],
    ["mg k", "EN"],
    ["mg k N30 T60 t", "HD t60 W"],
    ["ma n T60 N30 t", "HD t30"],
  ]));

test("a classic get of a stale item does not use up the right to refill it", () =>
  play([
    ["ms k 1|a", "HD"],
    ["md k I", "HD"],
    ["get k", "VALUE k 0 1|a|END"],
    ["gat 5 k", "VALUE k 0 1|a|END"],
    ["mg k", "HD X W"],
  ]));

test("a late writer's value is kept as stale under I, with the old expiry and the claim", () =>
  play([
    ["ms k 1 E10 T100|a", "HD"],
    ["mg k R200", "HD W"],
    ["ms k 1 C11 I|b", "EX"],
    ["ms k 1 C9 I T5 E12|c", "HD"],
    ["mg k t v", "VA 1 t100 Z X|c"],
    ["ms k 1 C12 I|d", "HD"],
    ["mg k v", "VA 1|d"],
  ]));

test("a refused ms has its value skipped, and no flag has had any effect", () =>
  play([
    ["ms k 1 T100|a", "HD"],
    ["ms k 4 !|md k", "CLIENT_ERROR invalid flag"],
    ["ms k 4 MX q|md k", "CLIENT_ERROR invalid mode for ms M token"],
    [`ms ${"k".repeat(251)} 4|md k`, "CLIENT_ERROR bad command line format"],
    [`mg k T1 O${"o".repeat(32)}`, "CLIENT_ERROR opaque token too long"],
    ["mg aw= b", "CLIENT_ERROR error decoding key"],
    ["mg aw== b t k Ppath Lhint", "HD t100 kaw== b"],
  ]));

test("with no room for a stale copy, an invalidated item goes", async () => {
  const value = "v".repeat(900_000);
  await play(
    [
      [`ms a ${value.length}|${value}`, "HD"],
      [`ms b ${value.length}|${value}`, "HD"],
      ["md a I", "HD"],
      ["mg a", "EN"],
    ],
    { mib: 2, options: { evicts: false } },
  );
});

test("with no room, ma tells a counter that it could not make from one that it could not change", async () => {
  const caller = (await Desk.open({ mib: 2, options: { evicts: false } })).connect();
  const creations = Array.from({ length: 100_000 }, (_, nth) => `ma ${nth} N0 q\r\n`).join("");
  assert.match(caller.say(creations), /^SERVER_ERROR Out of memory allocating new item\r\n/);
  assert.equal(caller.say("ma 0 D10000000000000000000\r\n"), "SERVER_ERROR out of memory\r\n");
});

test("with -C every id is 0, and no cas succeeds", () =>
  play(
    [
      ["ms k 1 c E5|a", "HD c0"],
      ["gets k", "VALUE k 0 1 0|a|END"],
      ["cas k 0 0 1 0|b", "EXISTS"],
      ["cas k 0 0 1 5|b", "EXISTS"],
    ],
    { options: { hidesCas: true } },
  ));

test("stale, claimed and a chosen id are in the pool", async () => {
  const { pool } = await play([
    [`ms k 1|a|md k I E${LARGEST}`, "HD|HD"],
    ["mg k", "HD X W"],
  ]);
  const { casId, isStale, isClaimed } = pool.open().item("k");
  assert.deepEqual([casId, isStale, isClaimed], [BigInt(LARGEST), true, true]);
});

test("metadump gives absolute times, and encodes its keys", () =>
  play([["ms YSBi/w== 1 b T100 F7 E5|a", "HD"], 3]).then(({ converse }) => {
    const line = `key=a%20b%FF exp=${START_TIME + 100} la=${START_TIME} cas=5 fetch=no cls=2 size=33 flags=7\n`;
    assert.equal(converse(["lru_crawler metadump all\r\n"]).replies, `${line}END\r\n`);
    assert.equal(converse(["lru_crawler mgdump all\r\n"]).replies, "mg YSBi/w== b\r\nEN\r\n");
  }));
