import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { serve } from "../support/server.js";

/** Time for a request to meet the closed port. A slower request meets the new server, and its test passes too. */
const OUTAGE_MS = 500;

/** Kills the server, runs `meanwhile` to its end, and gives a new server on the same port and pool. */
export async function outage(t, server, meanwhile = () => {}) {
  await server.stop("SIGKILL");
  await meanwhile();
  return serve(t, server.flags, server);
}

/** Makes a request while the server is down. It must wait for the new server. Gives that server, and the answer. */
export async function waitsOutOutage(t, server, request) {
  let answer;
  const restarted = await outage(t, server, async () => {
    answer = request();
    assert.equal(await Promise.race([answer, sleep(OUTAGE_MS, "still waiting")]), "still waiting");
  });
  return [restarted, await answer];
}
