import assert from "node:assert/strict";
import { serve } from "../support/server.js";
import { waitsOutOutage } from "./outage.js";

/**
 * An application fills its cache, and deletes a key while the server is down. Afterwards that key is gone and the rest
 * is there. Gives the application and the new server.
 */
export async function keepsItsCache(t, application) {
  const server = await serve(t);
  const app = await application.start(t, server.port);
  const large = "0123456789".repeat(20_000);
  for (const [key, value] of Object.entries({ small: "one", large, price: "old" })) await app.ask("set", key, value);
  await app.ask("set_counter", "hits", 41);

  const [restarted, wasDeleted] = await waitsOutOutage(t, server, () => app.ask("delete", "price"));
  assert.equal(wasDeleted, true);
  assert.deepEqual(await app.ask("get_many", "small,large,price"), { small: "one", large });
  assert.equal(await app.ask("add", "small", "two"), false);
  assert.equal(await app.ask("incr", "hits"), 42);
  return [app, restarted];
}
