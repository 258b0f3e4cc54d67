// Prints how long each client stays away after an outage. Usage: node test/applications/measure.js
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { serve } from "../support/server.js";
import { djangoOnPylibmc, djangoOnPymemcache, php, rails, spymemcached } from "./applications.js";
import { outage } from "./outage.js";

const PAUSES_MS = [0, 3000];
const BETWEEN_REQUESTS_MS = 50;

async function measure(t, application, defaults, pauseMs) {
  const server = await serve(t);
  const app = await application.start(t, server.port, { defaults });
  const request = application === php ? ["visit", "ada"] : ["get", "key"];
  await app.ask(...(application === php ? request : ["set", "key", "value"]));

  let failures = 0;
  async function askUntilServed() {
    while (!(await app.ask(...request).catch(() => null))) {
      failures++;
      await sleep(BETWEEN_REQUESTS_MS);
    }
    return performance.now();
  }

  let served;
  const killedAt = performance.now();
  await outage(t, server, () => {
    served = askUntilServed();
    return sleep(pauseMs);
  });
  const upAt = performance.now();
  const seconds = (ms) => (Math.max(ms, 0) / 1000).toFixed(1);
  const lateMs = (await served) - upAt;
  t.diagnostic(`down for ${seconds(upAt - killedAt)} s, back ${seconds(lateMs)} s later, ${failures} requests failed`);
}

for (const application of [rails, djangoOnPymemcache, djangoOnPylibmc, php, spymemcached]) {
  for (const defaults of [true, false]) {
    for (const pauseMs of PAUSES_MS) {
      const title = `${application.name}, with ${defaults ? "its defaults" : "our settings"}`;
      test(title, application.needs, (t) => measure(t, application, defaults, pauseMs));
    }
  }
}
