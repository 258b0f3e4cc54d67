/** Runs a tool or the server. Most modules are loaded only when they are needed. */
import { OperatorError } from "../base/errors.js";
import { isTool } from "./config/tool-catalogue.js";
import { IS_DAEMON, STOP_SIGNALS, stopSignal } from "./process/signals.js";
import { Watchdog } from "./watchdog/watchdog.js";

// Before the rest is loaded, since until then SIGUSR1 would open Node's debugger.
const stopped: Promise<string> = stopSignal();

/** The import is dynamic because it loads the C library, which is slow and must not delay the signal handlers above. */
async function exit(status?: number): Promise<void> {
  await (await import("./process/exit.js")).exitWhenWritten(status);
}

async function main(): Promise<void> {
  const [first, ...rest] = process.argv.slice(2);
  if (isTool(first)) {
    // The watchdog gets no stop signals, because a tool has its own time limit for stopping.
    const [{ runTool }] = await Promise.all([import("../tools/run-tool.js"), new Watchdog([]).ready]);
    await runTool(first, rest, stopped);
    return exit();
  }

  const { readFlags } = await import("./config/flags.js");
  const flags = readFlags(process.argv.slice(2), process.env);
  if (flags.help.length > 0) return void process.stdout.write((await import("./config/help.js")).helpText());
  if (flags.version.length > 0)
    return void process.stdout.write(`stillcached ${(await import("./process/version.js")).VERSION}\n`);

  // Its thread starts while the rest is loaded.
  const watchdog = new Watchdog(STOP_SIGNALS);
  void stopped.then(() => watchdog.noteStop());
  const settings = (await import("./config/settings.js")).settingsFrom(flags, process.env);
  if (settings.isDaemon && !IS_DAEMON) return exit(await (await import("./process/daemon.js")).startDaemon(stopped));
  await (await import("./server.js")).runServer(settings, stopped, watchdog);
}

void main().catch(async (error: unknown) => {
  if (!(error instanceof OperatorError)) throw (await import("./process/source-lines.js")).withSourceLines(error);
  process.stderr.write(`stillcached: ${error.message}\n`);
  await exit(1);
});
