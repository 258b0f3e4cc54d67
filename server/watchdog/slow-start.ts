/**
 * Logs progress and answers HTTP probes during a slow start. It runs on the watchdog's thread, because a check, a
 * resize or a rebuild blocks the main thread's event loop.
 */
import type { Server, ServerResponse } from "node:http";
import { HTTP_LIMITS, limitConnections } from "../http/limits.js";
import { duplicate } from "../process/descriptors.js";

/** The temporary HTTP server is created only if the start takes longer than this. */
const QUICK_START_MS = 400;
const PROGRESS_INTERVAL_MS = 2000;

export class SlowStart {
  private task: string | undefined;
  private totalUnits: number = 0;
  private servers: Server[] = [];
  private isOver: boolean = false;
  private readonly timers: NodeJS.Timeout[];

  constructor(
    httpFds: readonly number[],
    /** The main thread counts here the units of its present task. */
    private readonly doneUnits: Float64Array,
    log: (message: string) => void,
  ) {
    this.timers = [
      setInterval(() => log(this.state), PROGRESS_INTERVAL_MS),
      setTimeout(() => void this.answerProbes(httpFds), QUICK_START_MS),
    ];
  }

  noteTask(task: string, totalUnits: number): void {
    this.task = task;
    this.totalUnits = totalUnits;
  }

  /** From now on new connections wait for the main thread. */
  end(): void {
    this.isOver = true;
    for (const timer of this.timers) clearTimeout(timer);
    for (const server of this.servers) server.close();
  }

  private get state(): string {
    const percent = Math.min(100, Math.floor((100 * this.doneUnits[0]) / Math.max(1, this.totalUnits)));
    return this.task === undefined ? "starting" : `starting: ${this.task}, ${percent}%`;
  }

  private async answerProbes(fds: readonly number[]): Promise<void> {
    if (fds.length === 0) return;
    const { createServer } = await import("node:http");
    if (this.isOver) return;
    this.servers = fds.map((fd) => {
      const server = createServer(HTTP_LIMITS, ({ url }, response) => this.answer(url ?? "", response));
      // If descriptors run out, a probe waits for the main thread.
      return limitConnections(server)
        .on("error", () => {})
        .listen({ fd: duplicate(fd) });
    });
  }

  private answer(url: string, response: ServerResponse): void {
    const isLiveness = url.split("?")[0] === "/healthz";
    response.writeHead(isLiveness ? 200 : 503, {
      "content-type": "text/plain; charset=utf-8",
      "cache-control": "no-store",
      connection: "close",
    });
    response.end(isLiveness ? "ok\n" : `${this.state}\n`);
  }
}
