import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "../support/client.js";
import { serve } from "../support/server.js";
import { php } from "./applications.js";
import { outage, waitsOutOutage } from "./outage.js";

const LOCK_KEY = "memc.sess.key.lock.ada";

/** A visitor's second request ends while the server is down, so it can neither save nor unlock. */
async function loseUnlock(t, options) {
  const server = await serve(t);
  const app = await php.start(t, server.port, options);
  assert.equal(await app.ask("visit", "ada"), 1);
  await app.ask("begin", "ada");
  const restarted = await outage(t, server, () => app.ask("end"));
  return [app, restarted.client];
}

test("a PHP session and its lock outlast kill -9, and a page waits for the restart", php.needs, async (t) => {
  const server = await serve(t);
  const workers = await Promise.all([1, 2].map(() => php.start(t, server.port)));
  // Each visit reads, adds one and writes, so only the lock keeps the counts apart.
  const visits = () => Promise.all(workers.flatMap((app) => [1, 2, 3].map(() => app.ask("visit", "ada"))));
  const before = await visits();
  const [, after] = await waitsOutOutage(t, server, visits);
  assert.deepEqual(new Set([...before, ...after]), new Set(Array.from({ length: 12 }, (_, nth) => nth + 1)));
});

test(
  "a PHP session's lock that was left by an outage expires, and the next page waits for that",
  php.needs,
  async (t) => {
    const [app, client] = await loseUnlock(t);
    const setting = (name) => app.ask("setting", `memcached.sess_lock_${name}`);
    const secondsLeft = Number((await client.ask(`mg ${LOCK_KEY} t`)).match(/^HD t(\d+)$/)?.[1]);
    assert.ok(secondsLeft <= (await setting("expire")));
    assert.ok((await setting("retries")) * (await setting("wait_min")) > (await setting("expire")) * 1000);

    const page = app.ask("visit", "ada");
    await eventually(async () => Number((await client.stats()).cmd_set) > 6, "PHP tries more often than by default");
    // This spares the test the rest of the wait.
    assert.equal(await client.ask(`touch ${LOCK_KEY} 1`), "TOUCHED");
    assert.equal(await page, 2);
  },
);

test("with PHP's defaults and no max_execution_time, such a lock never expires", php.needs, async (t) => {
  const [app, client] = await loseUnlock(t, { defaults: true });
  assert.equal(await app.ask("setting", "max_execution_time"), 0);
  assert.equal(await client.ask(`mg ${LOCK_KEY} t`), "HD t-1");
  await assert.rejects(app.ask("visit", "ada"), /no session/);
  await app.logged(/Unable to clear session lock/);
});
