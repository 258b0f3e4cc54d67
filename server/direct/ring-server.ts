/** Creates a request ring for each direct client, and polls the active rings once in each turn of the event loop. */
import type { Socket } from "node:net";
import { Counter } from "../../metrics/counters.js";
import type { Store } from "../../store/store.js";
import { ReplyGate } from "../net/reply-gate.js";
import type { Doorbell } from "./doorbell.js";
import { RequestRing } from "./request-ring.js";
import type { RingRequestHandler } from "./ring-request-handler.js";

export class RingServer {
  /** By holder. */
  private readonly rings: Map<number, RequestRing> = new Map();
  /**
   * Not a Set: a long-lived Set rebuilds its table in V8's old generation as members change, at 120 bytes for each
   * ring.
   */
  private awake: RequestRing[] = [];
  private isPolling: boolean = false;
  private readonly gate: ReplyGate;

  constructor(
    private readonly store: Store,
    private readonly handler: RingRequestHandler,
    private readonly poolPath: string,
    private readonly doorbell: Doorbell,
  ) {
    this.gate = new ReplyGate(store.changes);
  }

  /** A client that is refused a ring sends its writes over its ordinary connection. */
  admit(socket: Socket): void {
    // "close" follows.
    socket.on("error", () => {});
    const ring = this.rings.size < this.doorbell.ringsMax ? this.tryToOpen(socket) : undefined;
    if (ring === undefined) {
      this.store.counters.add(Counter.mailboxesRefused, 1);
      socket.destroy();
      return;
    }
    this.rings.set(ring.holder, ring);
    this.store.counters.add(Counter.mailboxesOpened, 1);
    socket.on("data", () => this.wake(ring));
    socket.on("close", () => this.close(ring));
  }

  closeAll(): void {
    for (const ring of this.rings.values()) this.close(ring);
  }

  private tryToOpen(socket: Socket): RequestRing | undefined {
    let holder = 1;
    while (this.rings.has(holder)) holder++;
    try {
      return new RequestRing(holder, socket, this.poolPath, this.doorbell);
    } catch {
      // A full disk or a folder that cannot be written is no reason to stop serving.
      return undefined;
    }
  }

  private isOpen(ring: RequestRing): boolean {
    return this.rings.get(ring.holder) === ring;
  }

  private wake(ring: RequestRing): void {
    if (!this.isOpen(ring)) return;
    ring.wake(performance.now());
    if (!this.awake.includes(ring)) this.awake.push(ring);
    if (!this.isPolling) this.round();
  }

  private readonly round = (): void => {
    const { handler, store, gate } = this;
    handler.tick();
    for (const ring of this.awake) {
      if (ring.holdsAnswers) continue;
      if (ring.take(handler)) gate.mark(ring.watermark);
      else this.closeGarbled(ring);
    }
    gate.sync();
    const nowMs = performance.now();
    for (const ring of this.awake) if (gate.isOpenFor(ring.watermark)) ring.publish(nowMs);
    this.awake = this.awake.filter((ring) => !ring.fallsAsleep(nowMs));
    this.isPolling = this.awake.length > 0;
    if (this.isPolling) setImmediate(this.round);
    else {
      handler.trim();
      store.background.publishFlushes();
    }
  };

  private closeGarbled(ring: RequestRing): void {
    this.store.counters.add(Counter.mailboxesGarbled, 1);
    this.close(ring);
  }

  private close(ring: RequestRing): void {
    if (!this.isOpen(ring)) return;
    this.rings.delete(ring.holder);
    this.awake = this.awake.filter((other) => other !== ring);
    ring.close();
    this.store.counters.add(Counter.mailboxesClosed, 1);
  }
}
