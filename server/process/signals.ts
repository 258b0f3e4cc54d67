/** The signals that stop the server, and SIGHUP, which reloads its passwords and certificates. */
import { isatty } from "node:tty";

export const DAEMON_MARK = "STILLCACHED_IS_DAEMON";
/** Whether this is the process that `-d` started. */
export const IS_DAEMON: boolean = process.env[DAEMON_MARK] === "1" && process.send !== undefined;

export const STOP_SIGNALS: readonly NodeJS.Signals[] = ["SIGTERM", "SIGINT", "SIGUSR1"];

let reload: (() => void) | undefined;

/** Resolves to the first signal that asks the server to stop. */
export function stopSignal(): Promise<string> {
  const isOnTerminal = process.stderr.isTTY && !IS_DAEMON;
  return new Promise((resolve) => {
    for (const signal of STOP_SIGNALS) process.on(signal, resolve);
    process.on("SIGHUP", (signal) => {
      // On a terminal, SIGHUP stops the server if the terminal has closed or there is nothing to reload.
      if (isOnTerminal && (reload === undefined || !isatty(process.stderr.fd))) resolve(signal);
      else reload?.();
    });
  });
}

export function onReloadSignal(work: () => void): void {
  reload = work;
}
