/** Runs trials one at a time, each in a child process. However a trial ends, its processes and files are removed. */
import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { OperatorError } from "../../../base/errors.js";
import type { TrialSpec } from "./trial-process.js";

export class TrialRunner {
  private readonly scratch: string = fs.mkdtempSync(path.join(os.tmpdir(), "stillcached-papers-"));
  private child: ChildProcess | undefined;

  constructor() {
    process.on("exit", () => this.cleanUp());
  }

  async run(spec: TrialSpec): Promise<Record<string, number>> {
    fs.mkdirSync(this.scratch, { recursive: true, mode: 0o700 });
    // In its own process group, so that its servers and clients can be killed with it.
    this.child = fork(new URL("trial-process.js", import.meta.url), [JSON.stringify(spec)], {
      detached: true,
      env: { ...process.env, TMPDIR: this.scratch },
    });
    let figures: Record<string, number> | undefined;
    this.child.on("message", (message: Record<string, number>) => {
      figures = message;
    });
    await once(this.child, "close");
    this.cleanUp();
    if (figures !== undefined && Object.values(figures).every(Number.isFinite)) return figures;
    throw new OperatorError(
      `${spec.name} failed on ${JSON.stringify(spec.given)} with the seed ${spec.scale.seed}`,
      figures === undefined ? "see its error above" : `it gave ${JSON.stringify(figures)}`,
    );
  }

  private cleanUp(): void {
    try {
      if (this.child?.pid !== undefined) process.kill(-this.child.pid, "SIGKILL");
    } catch {
      // The group has already exited.
    }
    this.child = undefined;
    fs.rmSync(this.scratch, { recursive: true, force: true, maxRetries: 3 });
  }
}
