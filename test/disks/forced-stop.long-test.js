import assert from "node:assert/strict";
import fs from "node:fs";
import { describe, test } from "node:test";
import { eventually } from "../support/client.js";
import { scratchPool } from "../support/scratch.js";
import { serve } from "../support/server.js";
import { exitOf, isClean, launchServer, startOf } from "./kit.js";

/** Node, with a function that waits for ever in the threads that `where` names, once the file `trap` exists. */
function stuckIn(target, where, trap) {
  const code = `
    import fs from "node:fs";
    import { isMainThread } from "node:worker_threads";
    const original = ${target};
    if (${where}) ${target} = (...args) => {
      if (!fs.existsSync(${JSON.stringify(trap)})) return original(...args);
      fs.writeFileSync(${JSON.stringify(trap)}, "caught");
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
    };`;
  return [process.execPath, "--import", `data:text/javascript,${encodeURIComponent(code)}`];
}

const caughtIn = (trap) => eventually(() => fs.readFileSync(trap, "utf8"), "the thread is stuck");

describe("a stop always ends", { concurrency: true }, () => {
  test("with a stuck worker it is forced, and the pool is not marked clean", async (t) => {
    const trap = scratchPool();
    const server = await serve(t, ["-m", 2], { command: stuckIn("process.uptime", "!isMainThread", trap) });
    await server.client.set("k", "v");
    fs.writeFileSync(trap, "");
    await caughtIn(trap);
    server.process.child.kill("SIGTERM");
    assert.deepEqual([(await exitOf(server.process)).status, isClean(server.pool)], [1, false]);
    assert.match(server.log.at(-1).msg, /forcing the stop/);
    const next = await serve(t, [], { pool: server.pool });
    assert.deepEqual([(await startOf(next))[0], await next.client.get("k")], ["recovered", "v"]);
  });

  test("with a start that never gives the main thread back, too", async () => {
    const trap = scratchPool();
    fs.writeFileSync(trap, "");
    const server = await launchServer(scratchPool(), [], stuckIn("fs.renameSync", "isMainThread", trap));
    await caughtIn(trap);
    server.child.kill("SIGINT");
    assert.equal((await exitOf(server)).status, 1);
    assert.match(server.stderr, /forcing the stop/);
  });
});
