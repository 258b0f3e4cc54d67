// php-memcached, which is libmemcached underneath.
import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "../support/client.js";
import { launch, serve } from "../support/server.js";
import { logsIn, needsToRun, outputOf, overTcp, scriptCommand, scripted, survivesKill } from "./harness.js";

const needsPhp = needsToRun(["php", "--ri", "memcached"], "php-cli and php-memcached");
const php = (binary) => scripted("php", "php-driver.php", { binary });
const LOCK_KEY = "memc.sess.key.lock.visitor";

for (const [protocol, binary] of [
  ["text", false],
  ["binary", true],
]) {
  test(`PHP reads back after kill -9, on the ${protocol} protocol`, needsPhp, (t) =>
    survivesKill(t, overTcp, php(binary)),
  );

  test(`PHP's sessions and their locks outlast kill -9, on the ${protocol} protocol`, needsPhp, async (t) => {
    const server = await serve(t, ["-t", 2]);
    const page = (step, options) =>
      scriptCommand("php", "php-session.php", step, { port: server.port, binary, ...options });

    // Each request reads, adds one and writes, so only the lock keeps the total right.
    await Promise.all([1, 2, 3].map(() => outputOf(page("count", { requests: 20 }))));

    const holder = launch(page("hold"));
    t.after(() => holder.child.kill("SIGKILL"));
    await eventually(() => holder.stdout || holder.hasExited, "a request holds the lock");
    assert.equal(holder.stdout, "locked", holder.stderr);

    const restarted = await server.restart("SIGKILL");
    t.after(() => restarted.stop());
    await assert.rejects(outputOf(page("count", { requests: 1, lockRetries: 1 })), /Unable to clear session lock/);

    assert.equal(await restarted.client.ask(`delete ${LOCK_KEY}`), "DELETED");
    assert.equal(await outputOf(page("count", { requests: 1 })), "61");
    await outputOf(page("destroy"));
    assert.equal((await restarted.client.stats()).curr_items, "0");
  });
}

test(
  "PHP's getAllKeys finds the keys of values of every size, and megabytes of keys of one size",
  needsPhp,
  async (t) => {
    const { client, port } = await serve(t);
    const sizes = [1, 300, 6000, 60_000, 900_000];
    for (const size of sizes) await client.set(`size:${size}`, "v".repeat(size));
    const many = Array.from({ length: 15_000 }, (_, nth) => `set ${`${nth}`.padEnd(200, "k")} 0 0 1 noreply\r\nv\r\n`);
    await client.ask(`${many.join("")}mn`);
    const code = `$cache = new Memcached(); $cache->addServer("127.0.0.1", ${port}); echo count($cache->getAllKeys());`;
    assert.equal(await outputOf(["php", "-r", code]), `${sizes.length + many.length}`);
  },
);

test("PHP logs in by SASL, with the right password only", needsPhp, (t) =>
  logsIn(t, php(true), /AUTHENTICATION FAILURE/),
);
