export const DAEMON_MARK = "STILLCACHED_IS_DAEMON";
/** Whether this is the process that `-d` started. */
export const IS_DAEMON: boolean = process.env[DAEMON_MARK] === "1" && process.send !== undefined;

export const STOP_SIGNALS: readonly NodeJS.Signals[] = ["SIGTERM", "SIGINT", "SIGUSR1"];

/** Resolves to the first signal that asks the server to stop. */
export function stopSignal(): Promise<string> {
  const isOnTerminal = process.stderr.isTTY && !IS_DAEMON;
  return new Promise((resolve) => {
    for (const signal of STOP_SIGNALS) process.on(signal, resolve);
    // A closed terminal stops the server. Anywhere else a hang-up asks for a reload, and there is nothing to reload.
    process.on("SIGHUP", (signal) => isOnTerminal && resolve(signal));
  });
}
