/** Gives the `net` transport rounds like those of the others: one ends after each turn of Node's event loop that needs it. */
import { WAIT_POLL_MS } from "../wait-list.js";
import type { WorkerContext } from "../worker-context.js";

export class EventLoopRounds {
  private isEndQueued: boolean = false;
  private pollTimer: NodeJS.Timeout | undefined;

  constructor(private readonly context: WorkerContext) {}

  endSoon(): void {
    if (this.isEndQueued) return;
    this.isEndQueued = true;
    setImmediate(this.end);
  }

  private readonly end = (): void => {
    this.isEndQueued = false;
    this.context.tick();
    this.context.endRound();
    if (this.context.waits.length > 0) this.pollTimer ??= setTimeout(this.poll, WAIT_POLL_MS).unref();
  };

  private readonly poll = (): void => {
    this.pollTimer = undefined;
    this.endSoon();
  };
}
