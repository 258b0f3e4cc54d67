import assert from "node:assert/strict";
import { test } from "node:test";
import { serve } from "../support/server.js";
import { rails } from "./applications.js";
import { keepsItsCache } from "./cache-story.js";
import { outage, waitsOutOutage } from "./outage.js";

test("Rails keeps its cache across kill -9, and a delete or a fetch waits for the restart", rails.needs, async (t) => {
  const [app, server] = await keepsItsCache(t, rails);
  assert.equal(await app.ask("fetch", "page", "first"), "first");
  const [, page] = await waitsOutOutage(t, server, () => app.ask("fetch", "page", "second"));
  assert.equal(page, "first");
});

test("with Dalli's defaults, Rails drops deletes during an outage and after it", rails.needs, async (t) => {
  const server = await serve(t);
  const app = await rails.start(t, server.port, { defaults: true });
  for (const key of ["during", "after"]) await app.ask("set", key, "old");
  await outage(t, server, async () => assert.equal(await app.ask("delete", "during"), false));
  assert.equal(await app.ask("delete", "after"), false);

  const otherWorker = await rails.start(t, server.port, { defaults: true });
  assert.deepEqual(await otherWorker.ask("get_many", "during,after"), { during: "old", after: "old" });
});
