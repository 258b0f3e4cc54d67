/**
 * An open loop: requests fall due at a fixed rate, whatever the server does. One that finds every connection busy
 * waits for one, and its latency counts from when it was due, so a stall is charged to every request that it delays.
 */
import { CONNECTIONS, type Lanes } from "./lanes.js";

/** Fills `latenciesUs`, a place for each request. It spins, because a sleep would end too late. */
export function pace(lanes: Lanes, perSecond: number, latenciesUs: Float64Array): void {
  const gapUs = 1e6 / perSecond;
  const requestOn = new Int32Array(CONNECTIONS);
  const beganUs = 1000 * performance.now();
  let next = 0;
  while (next < latenciesUs.length || !lanes.areAllIdle) {
    lanes.exchange(false);
    const nowUs = 1000 * performance.now() - beganUs;
    for (let nth = 0; nth < lanes.answeredCount; nth++) {
      const request = requestOn[lanes.answered[nth]];
      latenciesUs[request] = nowUs - request * gapUs;
    }
    while (next < latenciesUs.length && next * gapUs <= nowUs && lanes.hasIdle) requestOn[lanes.send()] = next++;
  }
}
