import assert from "node:assert/strict";
import { eventually } from "../support/client.js";
import { launch } from "../support/server.js";

const PATIENCE_MS = 120_000;

/**
 * An application's process, which lives through the server's restarts as a web worker does. It reads one request from
 * each line, as words. It answers each with a line `ok JSON`, or `error MESSAGE` for an exception.
 */
export class Driver {
  #process;
  #waiting = [];

  /** The process lasts for one test. */
  static async start(t, command, options = {}) {
    const driver = new Driver(launch(command, { stdio: "pipe", ...options }));
    t.after(() => driver.stop());
    await driver.ask("ready");
    return driver;
  }

  constructor(launched) {
    this.#process = launched;
    // A write to a process that has ended is reported through `exited`.
    launched.child.stdin.on("error", () => {});
    launched.child.stdout.on("data", () => {
      const lines = launched.stdout.split("\n");
      launched.stdout = lines.pop();
      for (const line of lines) this.#waiting.shift()?.(line);
    });
    launched.exited.then(() => {
      for (const answer of this.#waiting.splice(0)) answer(undefined);
    });
  }

  /** Gives the application's answer, or rejects with its exception. */
  async ask(...words) {
    const line = this.#process.hasExited ? undefined : await this.#exchange(words.join(" "));
    assert.ok(line !== undefined, `the application exited: ${this.#process.stderr}`);
    if (!line.startsWith("ok ")) throw new Error(line);
    return JSON.parse(line.slice("ok ".length));
  }

  /** Waits until the application has written something to its log. */
  logged(pattern) {
    return eventually(() => pattern.test(this.#process.stderr), `the application logs ${pattern}`);
  }

  stop() {
    this.#process.child.kill("SIGKILL");
    return this.#process.exited;
  }

  #exchange(request) {
    // Ending the process turns a hang into a failure.
    const timer = setTimeout(() => this.stop(), PATIENCE_MS);
    this.#process.child.stdin.write(`${request}\n`);
    return new Promise((resolve) => this.#waiting.push(resolve)).finally(() => clearTimeout(timer));
  }
}
