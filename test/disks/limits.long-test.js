import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { needsProgram } from "../support/needs.js";
import { scratchFile, scratchPool } from "../support/scratch.js";
import { launch, MAIN, serve } from "../support/server.js";
import { MIB, startOf } from "./kit.js";

test(
  "a pool larger than the limit on data opens again, for the server and the tools",
  needsProgram("prlimit"),
  async (t) => {
    const command = ["prlimit", `--data=${700 * MIB}`, process.execPath];
    const first = await serve(t, ["-m", 1024], { command });
    await first.client.set("k", "v");
    await first.stop();
    const second = await serve(t, [], { command, pool: first.pool });
    assert.deepEqual([await startOf(second), await second.client.get("k")], [["recovered", false], "v"]);
    await second.stop();
    for (const args of [["check"], ["salvage", scratchPool()]]) {
      const { status, stderr } = await launch([...command, MAIN, args[0], first.pool, ...args.slice(1)]).exited;
      assert.equal(status, 0, stderr);
    }
  },
);

test("no tool asks for an exclusive lock on a read-only descriptor", needsProgram("strace"), async (t) => {
  const server = await serve(t, ["-m", 2]);
  await server.client.set("k", "v");
  await server.stop("SIGTERM");
  const { pool } = server;
  const locksOf = async (...args) => {
    const trace = scratchFile("");
    const strace = ["strace", "-o", trace, "-P", pool, "-e", "trace=openat,flock"];
    const { status, stderr } = await launch([...strace, process.execPath, MAIN, ...args]).exited;
    assert.equal(status, 0, stderr);
    const calls = fs.readFileSync(trace, "utf8").matchAll(/(O_RDONLY|O_RDWR).*\nflock\(\d+, (LOCK_..)/g);
    return [...new Set(Array.from(calls, ([, mode, lock]) => `${mode} ${lock}`))];
  };
  for (const args of [["check"], ["inspect"], ["dump", scratchPool()], ["salvage", scratchPool()]])
    assert.deepEqual(await locksOf(args[0], pool, ...args.slice(1)), ["O_RDONLY LOCK_SH"]);
  assert.deepEqual(await locksOf("convert", pool, "-m", "4"), ["O_RDWR LOCK_EX"]);
});
