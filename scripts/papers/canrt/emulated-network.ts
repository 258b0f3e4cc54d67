/** A model of an RDMA network: it counts a client's round trips, and can add a delay to each. */
import type { RoundTripHook } from "../../../client/direct/verbs.js";

export class EmulatedNetwork {
  roundTrips: number = 0;
  delayNs: number = 0;

  readonly onRoundTrip: RoundTripHook = (): void => {
    this.roundTrips++;
    if (this.delayNs === 0) return;
    for (const endMs = performance.now() + this.delayNs / 1e6; performance.now() < endMs; );
  };
}
