/**
 * `-d`. Node cannot fork, so the server runs as a second process. The first process waits, and exits with the result of
 * the start.
 */
import { spawn } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import { checkSyscall, libc } from "../../base/libc.js";
import { DAEMON_MARK, IS_DAEMON } from "./signals.js";

const dup2: (from: number, to: number) => number = libc.func("int dup2(int, int)");

const STANDARD_ERROR = 2;

/** Resolves to the status to exit with: 0 once the daemon serves. Until then its messages go to our standard error. */
export function startDaemon(stopSignal: Promise<string>): Promise<number> {
  const daemon = spawn(process.execPath, [...process.execArgv, ...process.argv.slice(1)], {
    detached: true,
    stdio: ["ignore", "ignore", "inherit", "ipc"],
    env: { ...process.env, [DAEMON_MARK]: "1" },
  });
  stopSignal.then(() => daemon.kill("SIGTERM"));
  return new Promise((resolve) => {
    daemon.once("message", () => resolve(0));
    daemon.once("exit", (status) => resolve(status || 1));
  });
}

/**
 * Tells the first process that the daemon serves. As in memcached, a log on a terminal or a pipe then goes to
 * /dev/null, unless `-v` is given. A log in a file continues.
 */
export async function reportServing(keepsLog: boolean, drainLog: () => Promise<void>): Promise<void> {
  if (!IS_DAEMON) return;
  await drainLog();
  if (!keepsLog && !fs.fstatSync(STANDARD_ERROR).isFile()) {
    const nowhere = fs.openSync(os.devNull, "w");
    checkSyscall("dup2", dup2(nowhere, STANDARD_ERROR));
    fs.closeSync(nowhere);
  }
  // The first process may be gone, which is no reason to stop.
  process.send?.("serving", () => {});
}
