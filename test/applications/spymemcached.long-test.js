import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "../support/client.js";
import { serve } from "../support/server.js";
import { spymemcached } from "./applications.js";
import { keepsItsCache } from "./cache-story.js";
import { outage, waitsOutOutage } from "./outage.js";

const { needs } = spymemcached;

test("spymemcached keeps its cache across kill -9, and a delete or a get waits for the restart", needs, async (t) => {
  const [app, server] = await keepsItsCache(t, spymemcached);
  const [, found] = await waitsOutOutage(t, server, () => app.ask("get", "small"));
  assert.equal(found, "one");
});

test("with its defaults, spymemcached drops its first delete after a restart", needs, async (t) => {
  const server = await serve(t);
  const app = await spymemcached.start(t, server.port, { defaults: true });
  await app.ask("set", "price", "old");
  await outage(t, server);
  await assert.rejects(app.ask("delete", "price"), /Cancelled/);
  assert.equal(await eventually(() => app.ask("get", "price").catch(() => false), "the client is back"), "old");
});
