import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "../support/client.js";
import { serve } from "../support/server.js";
import { djangoOnPylibmc, djangoOnPymemcache } from "./applications.js";
import { keepsItsCache } from "./cache-story.js";
import { outage, waitsOutOutage } from "./outage.js";

const NOBODY = { user: null, visits: 0 };

for (const django of [djangoOnPymemcache, djangoOnPylibmc]) {
  const { name, needs } = django;

  test(`${name} keeps its cache across kill -9, and its calls wait for the restart`, needs, async (t) => {
    const [app, server] = await keepsItsCache(t, django);
    const [restarted, found] = await waitsOutOutage(t, server, () => app.ask("get", "small"));
    assert.equal(found, "one");
    await waitsOutOutage(t, restarted, () => app.ask("set", "small", "two"));
    assert.equal(await app.ask("get", "small"), "two");
  });

  test(`${name} keeps a user logged in across kill -9, and a logout ends the session`, needs, async (t) => {
    const server = await serve(t);
    const app = await django.start(t, server.port);
    await app.ask("login", "ada");
    await app.ask("visit", "ada");
    const [second, page] = await waitsOutOutage(t, server, () => app.ask("visit", "ada"));
    assert.deepEqual(page, { user: "ada", visits: 2 });

    const [third, farewell] = await waitsOutOutage(t, second, () => app.ask("logout", "ada"));
    assert.deepEqual(farewell, NOBODY);
    assert.equal((await third.client.stats()).curr_items, "0");
  });

  test(`with its defaults, ${name} logs out a user who comes during an outage`, needs, async (t) => {
    const server = await serve(t);
    const app = await django.start(t, server.port, { defaults: true });
    await app.ask("login", "ada");
    await app.ask("login", "grace");
    await outage(t, server, async () => assert.deepEqual(await app.ask("visit", "ada"), NOBODY));
    await eventually(() => app.ask("add", "probe", "1").catch(() => false), "the client is back");
    assert.deepEqual(await app.ask("visit", "ada"), NOBODY);
    assert.deepEqual(await app.ask("visit", "grace"), { user: "grace", visits: 1 });
  });

  test(`${name} caches nothing with a timeout of 0, before or after kill -9`, needs, async (t) => {
    const server = await serve(t);
    const app = await django.start(t, server.port);
    await app.ask("set", "page", "old");
    await app.ask("set", "page", "private", 0);
    assert.equal(await app.ask("get", "page"), null);
    await outage(t, server);
    assert.equal(await app.ask("get", "page"), null);
  });
}
