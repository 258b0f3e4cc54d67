import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { StateField } from "../../dist/pmem/pool-state.js";
import { needsProgram } from "../support/needs.js";
import { patchFile, scratchFolder } from "../support/scratch.js";
import { SAMPLED_TRANSPORTS, serve } from "../support/server.js";

const POWER = ["--durability", "power"];

async function losePower(t, server, flags = server.flags) {
  await server.stop("SIGKILL");
  patchFile(server.pool, StateField.bootId, "another boot");
  return serve(t, flags, { pool: server.pool });
}

for (const [transport, options] of SAMPLED_TRANSPORTS) {
  const needsAll = { skip: options.skip || needsProgram("strace").skip };

  test(`on ${transport}, a write whose sync fails is never acknowledged, and the server stops`, needsAll, async (t) => {
    // strace counts for each thread, and a lone client's every write has a sync to itself.
    const failFifthSync = [
      "-f",
      "--seccomp-bpf",
      "-o",
      "/dev/null",
      "-e",
      "trace=fdatasync",
      "-e",
      "inject=fdatasync:error=EIO:when=5",
    ];
    const server = await serve(t, [...POWER, "--transport", transport], {
      command: ["strace", ...failFifthSync, process.execPath],
    });
    const pid = Number((await server.client.stats()).pid);
    const replies = [];
    for (let nth = 0; nth < 5; nth++) replies.push(await server.client.set("key", "v").catch(() => "none"));
    if (replies.at(-1) !== "none") process.kill(pid, "SIGKILL");
    assert.deepEqual([replies.join(), (await server.process.exited).status], ["STORED,STORED,STORED,STORED,none", 1]);
    assert.match(server.log.at(-1).msg, /^cannot write the log of .*: i\/o error/);
  });

  test(`on ${transport}, the log stays bounded, and two threads' writes are rebuilt from it`, options, async (t) => {
    const server = await serve(t, [...POWER, "--transport", transport, "-t", 2, "-m", 4]);
    const clients = await Promise.all(Array.from({ length: 8 }, () => server.connect()));
    const value = (round) => `${round}`.padEnd(10_000, "v");
    const write = async (client, nth) => {
      for (let round = 0; round < 300; round++)
        assert.equal(await client.set(`key:${nth}:${round % 10}`, value(round)), "STORED");
    };
    await Promise.all(clients.map(write));
    const logBytes = [0, 1].reduce((sum, slot) => sum + fs.statSync(`${server.pool}.log.${slot}`).size, 0);
    assert.ok(logBytes < 16 << 20 && (await server.client.stats()).log_bytes_written > 24e6);
    const { client } = await losePower(t, server);
    const { last_start, curr_items, durability } = await client.stats();
    assert.deepEqual([last_start, curr_items, durability], ["rebuilt", "80", "power"]);
    for (let nth = 0; nth < 80; nth++)
      assert.ok((await client.get(`key:${nth >> 4}:${nth % 10}`)) === value(290 + (nth % 10)));
  });
}

test("after a power loss, one start can rebuild, resize and switch the log off", async (t) => {
  const server = await serve(t, [...POWER, "-m", 4]);
  await server.client.set("key", "value");
  const next = await losePower(t, server, ["-m", 8]);
  const { last_start, limit_maxbytes } = await next.client.stats();
  assert.deepEqual([await next.client.get("key"), last_start, limit_maxbytes], ["value", "rebuilt", `${8 << 20}`]);
  assert.deepEqual(fs.readdirSync(path.dirname(server.pool)).sort(), [
    "cache.pool",
    "cache.pool.access",
    "cache.pool.doorbell",
    "cache.pool.versions",
  ]);
});

test(
  "a log that cannot grow stops the server, and loses nothing that was acknowledged",
  needsProgram("prlimit"),
  async (t) => {
    const command = ["prlimit", `--fsize=${3 << 20}`, process.execPath];
    const server = await serve(t, [...POWER, "-m", 2], { command, pool: path.join(scratchFolder(), "pool") });
    const value = (round) => `${round}`.padEnd(100_000, "v");
    let acknowledged = 0;
    while ((await server.client.set("key", value(acknowledged + 1)).catch(() => "gone")) === "STORED") acknowledged++;
    assert.deepEqual([(await server.process.exited).status, acknowledged > 20], [1, true]);
    assert.match(server.log.at(-1).msg, /^cannot write the log of .*: file too large; make room/);
    const restarted = await serve(t, server.flags, { pool: server.pool });
    const found = await restarted.client.get("key");
    assert.ok([value(acknowledged), value(acknowledged + 1)].includes(found));
    assert.ok((await (await losePower(t, restarted)).client.get("key")) === found);
  },
);
