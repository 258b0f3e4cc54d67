import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { OperatorError } from "../../../pmem/errors.js";
import type { Order } from "./trial-process.js";

/** Runs trials one at a time. Whatever one starts or writes goes with it, however the run ends. */
export class Trials {
  private readonly scratch: string = fs.mkdtempSync(path.join(os.tmpdir(), "stillcached-papers-"));
  private child: ChildProcess | undefined;

  constructor() {
    process.on("exit", () => this.clear());
  }

  async run(order: Order): Promise<Record<string, number>> {
    fs.mkdirSync(this.scratch, { recursive: true, mode: 0o700 });
    // In a process group of its own, with its servers and clients.
    this.child = fork(new URL("trial-process.js", import.meta.url), [JSON.stringify(order)], {
      detached: true,
      env: { ...process.env, TMPDIR: this.scratch },
    });
    let figures: Record<string, number> | undefined;
    this.child.on("message", (message: Record<string, number>) => {
      figures = message;
    });
    await once(this.child, "close");
    this.clear();
    if (figures !== undefined && Object.values(figures).every(Number.isFinite)) return figures;
    throw new OperatorError(
      `${order.name} failed on ${JSON.stringify(order.given)} with the seed ${order.scale.seed}`,
      figures === undefined ? "see its error above" : `it gave ${JSON.stringify(figures)}`,
    );
  }

  private clear(): void {
    try {
      if (this.child?.pid !== undefined) process.kill(-this.child.pid, "SIGKILL");
    } catch {
      // Nothing of the group was left.
    }
    this.child = undefined;
    fs.rmSync(this.scratch, { recursive: true, force: true, maxRetries: 3 });
  }
}
