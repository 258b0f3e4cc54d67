// The tools that come with libmemcached.
import assert from "node:assert/strict";
import { test } from "node:test";
import { needsProgram } from "../support/needs.js";
import { serve } from "../support/server.js";
import { outputOf } from "./harness.js";

const PROTOCOLS = [
  ["text", []],
  ["binary", ["--binary"]],
];

test("memccapable passes on the text and binary protocols", needsProgram("memccapable"), async (t) => {
  const { port } = await serve(t);
  const report = await outputOf(["memccapable", "-t", 30, "-h", "127.0.0.1", "-p", port]);
  assert.equal(report.match(/\[pass\]/g).length, 54, report);
});

test("memcstat reads each group of statistics, on both protocols", needsProgram("memcstat"), async (t) => {
  const server = await serve(t);
  for (const key of ["a", "b", "c"]) await server.client.set(key, "value");
  for (const [protocol, flags] of PROTOCOLS) {
    const memcstat = (...group) => outputOf(["memcstat", ...flags, `--servers=127.0.0.1:${server.port}`, ...group]);
    const general = await memcstat();
    assert.match(general, new RegExp(`^\tpid: ${server.process.child.pid}$`, "m"), protocol);
    assert.match(general, /^\tcurr_items: 3$/m, protocol);
    assert.match(await memcstat("settings"), /^\titem_size_max: 1048576$/m, protocol);
    assert.match(await memcstat("items"), /^\titems:\d+:number: 3$/m, protocol);
    assert.match(await memcstat("slabs"), /^\t\d+:used_chunks: 3$/m, protocol);
  }
});

test("memcdump lists the keys of values of every size", needsProgram("memcdump"), async (t) => {
  const { client, port } = await serve(t);
  const sizes = Array.from({ length: 140 }, (_, nth) => Math.round(1.1 ** nth) + nth);
  for (const size of sizes) await client.set(`size:${size}`, "v".repeat(size));
  const listed = (await outputOf(["memcdump", `--servers=127.0.0.1:${port}`])).trim().split("\n");
  assert.deepEqual(listed.sort(), sizes.map((size) => `size:${size}`).sort());
});

for (const [protocol, flags] of PROTOCOLS) {
  test(`memcslap's load is served with no miss, on the ${protocol} protocol`, needsProgram("memcslap"), async (t) => {
    const { port, client } = await serve(t, ["-t", 2]);
    const load = [`--servers=127.0.0.1:${port}`, "--concurrency=4", "--execute-number=200", "--tcp-nodelay"];
    for (const name of ["set", "get", "mget"]) {
      // It counts only the requests that succeed.
      const report = await outputOf(["memcslap", ...flags, ...load, `--test=${name}`]);
      assert.match(report, new RegExp(`Time to ${name} +800 keys by +4 threads`));
    }
    const { get_hits, get_misses } = await client.stats();
    assert.deepEqual({ get_hits, get_misses }, { get_hits: "1600", get_misses: "0" });
  });
}
