#!/usr/bin/env node
import { OperatorError } from "../pmem/errors.js";
import { stopSignal } from "./signals.js";

// Before the rest is loaded, since until then SIGUSR1 would open Node's debugger.
const stopped: Promise<string> = stopSignal();
const [{ helpText, readFlags }, { settingsFrom }, { runServer }, { VERSION }] = await Promise.all([
  import("./flags.js"),
  import("./settings.js"),
  import("./server.js"),
  import("./version.js"),
]);

try {
  const flags = readFlags(process.argv.slice(2), process.env);
  if (flags.help.length > 0) process.stdout.write(helpText());
  else if (flags.version.length > 0) process.stdout.write(`stillcached ${VERSION}\n`);
  else await runServer(settingsFrom(flags), stopped);
} catch (error) {
  if (!(error instanceof OperatorError)) throw error;
  process.stderr.write(`stillcached: ${error.message}\n`, () => process.exit(1));
}
