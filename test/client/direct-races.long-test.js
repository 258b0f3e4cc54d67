import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { eventually } from "../support/client.js";
import { Random, SEED } from "../support/random.js";
import { scratchFile } from "../support/scratch.js";
import { launch, serve } from "../support/server.js";
import { tool } from "../tools/kit.js";
import { count, freeze } from "./direct-kit.js";

const RACER = fileURLToPath(new URL("direct-racer.js", import.meta.url));
const ROLES = ["writer", "writer", "reader", "reader"];

for (const flags of [
  ["--index", "wort"],
  ["--index", "canrt"],
  ["--index", "canrt", "--durability", "power"],
]) {
  test(`with ${flags.join(" ")} and kills on both sides, no reader sees a torn or stale value (seed ${SEED})`, async (t) => {
    const random = new Random();
    const board = scratchFile(Buffer.alloc(4096));
    const fd = fs.openSync(board, "r");
    let server = await serve(t, [...flags, "-m", 16]);
    const start = (slot) =>
      launch([
        process.execPath,
        RACER,
        ...[ROLES[slot], server.port, server.pool, board, slot, random.uint32()].map(String),
      ]);
    const racers = ROLES.map((_, slot) => start(slot));
    const killAll = () => Promise.all(racers.map(({ child, exited }) => child.kill("SIGKILL") && exited));
    t.after(killAll);
    const progress = () => {
      const counts = new Int32Array(ROLES.length);
      fs.readSync(fd, counts, 0, counts.byteLength, 0);
      for (const { hasExited, stderr } of racers) assert.ok(!hasExited, stderr);
      return counts;
    };
    const allGoOn = async (except) => {
      const before = progress();
      await eventually(
        () => progress().every((done, slot) => slot === except || done > before[slot] + 40),
        "all go on",
      );
    };

    for (let round = 0; round < 3; round++) {
      await allGoOn();
      const thaw = await freeze(t, racers[round % 2]);
      await allGoOn(round % 2);
      thaw();
      for (const slot of [random.below(2), 2 + random.below(2)]) {
        racers[slot].child.kill("SIGKILL");
        assert.equal((await racers[slot].exited).stderr, "");
        racers[slot] = start(slot);
      }
      await allGoOn();
      await server.stop();
      server = await serve(t, server.flags, server);
    }
    await allGoOn();
    if (flags.includes("canrt")) await eventually(() => count(server, "mailbox_requests"), "writes go by mailboxes");
    await killAll();
    await eventually(async () => (await count(server, "curr_mailboxes")) === 0, "the mailboxes are given back");
    await server.stop();
    assert.deepEqual(
      fs.readdirSync(path.dirname(server.pool)).filter((name) => name.includes("mailbox")),
      [],
    );
    assert.equal((await tool("check", server.pool)).status, 0);
  });
}
