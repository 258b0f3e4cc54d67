import assert from "node:assert/strict";
import { test } from "node:test";
import { connect } from "../../dist/client/index.js";
import { eventually } from "../support/client.js";
import { loopDisk, needsLoopDisk } from "../support/loop-disk.js";
import { serve } from "../support/server.js";
import { countWith, ioOf, keysUpTo, MIB, setAll } from "./kit.js";

const KEYS = keysUpTo(100_000);
const SCATTERED = keysUpTo(50, 1999);
const VALUE = "v".repeat(300);

async function assertWritesLittle(disk, server) {
  const dirtiedBy = async (work) => {
    disk.sync();
    const before = ioOf(server, "write_bytes");
    await work();
    return ioOf(server, "write_bytes") - before;
  };
  const byGets = await dirtiedBy(() => countWith(server.client, SCATTERED, VALUE));
  assert.ok(byGets > 0 && byGets < MIB / 2, `gets dirtied ${byGets} bytes`);
  const bySets = await dirtiedBy(() => setAll(server.client, SCATTERED, VALUE));
  assert.ok(bySets > 0 && bySets < 2 * MIB, `sets dirtied ${bySets} bytes`);
}

for (const type of ["ext4", "xfs"]) {
  const options = needsLoopDisk(type);

  test(`${type}: a few requests dirty a few pages, also once a cold pool is prefetched`, options, async (t) => {
    const disk = loopDisk(t, { type });
    const first = await serve(t, [], disk);
    await setAll(first.client, KEYS, VALUE);
    await assertWritesLittle(disk, first);
    await first.stop("SIGTERM");
    disk.remount();

    const second = await serve(t, [], disk);
    await eventually(() => ioOf(second, "read_bytes") > KEYS.length * VALUE.length, "it reads the pool unasked");
    assert.ok(ioOf(second, "read_bytes") < 56 * MIB, "it reads what was never written");
    await assertWritesLittle(disk, second);
  });
}

test("a direct client that reads a cold pool makes no large folios", needsLoopDisk(), async (t) => {
  const disk = loopDisk(t);
  const server = await serve(t, [], disk);
  await setAll(server.client, keysUpTo(10), VALUE);
  const cache = await connect({ port: server.port, pool: disk.pool, timeout: 60_000 });
  t.after(() => cache.close());
  // With huge pages, this one read would bring in all the pages around it.
  assert.equal(String(cache.getSync("key:0")), VALUE);
  await setAll(server.client, KEYS, VALUE);
  await assertWritesLittle(disk, server);
});
