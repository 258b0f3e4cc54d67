/**
 * An open loop: requests fall due at a fixed rate, whatever the server does. One that finds every connection busy
 * waits for one, and its latency counts from when it was due, so a stall is charged to every request that it delays.
 */
import { libc } from "../../base/libc.js";
import { CONNECTIONS, type LoadGenerator } from "./load-generator.js";

const CLOCK_MONOTONIC = 1;
/** `performance.now` makes garbage, and a collection here would count as the server's latency. */
const readClock: (clock: number, timespec: Int32Array) => number = libc.func("int clock_gettime(int, void*)");

/** The low halves of a timespec's fields. */
const enum Timespec {
  seconds = 0,
  nanoseconds = 2,
  words = 4,
}

/** Fills `latenciesUs`, a place for each request. It spins, because a sleep would end too late. */
export function pace(generator: LoadGenerator, perSecond: number, latenciesUs: Float64Array): void {
  const gapUs = 1e6 / perSecond;
  const requestOn = new Int32Array(CONNECTIONS);
  const [began, now] = [new Int32Array(Timespec.words), new Int32Array(Timespec.words)];
  readClock(CLOCK_MONOTONIC, began);
  let next = 0;
  while (next < latenciesUs.length || !generator.areAllIdle) {
    generator.exchange(false);
    readClock(CLOCK_MONOTONIC, now);
    const nowUs =
      1e6 * (now[Timespec.seconds] - began[Timespec.seconds]) +
      (now[Timespec.nanoseconds] - began[Timespec.nanoseconds]) / 1000;
    for (let nth = 0; nth < generator.answeredCount; nth++) {
      const request = requestOn[generator.answered[nth]];
      latenciesUs[request] = nowUs - request * gapUs;
    }
    while (next < latenciesUs.length && next * gapUs <= nowUs && generator.hasIdle)
      requestOn[generator.send()] = next++;
  }
}
