#!/usr/bin/env node
import { OperatorError } from "../pmem/errors.js";
import { helpText, readFlags } from "./flags.js";
import { runServer } from "./server.js";
import { settingsFrom } from "./settings.js";
import { VERSION } from "./version.js";

try {
  const flags = readFlags(process.argv.slice(2), process.env);
  if (flags.help.length > 0) process.stdout.write(helpText());
  else if (flags.version.length > 0) process.stdout.write(`stillcached ${VERSION}\n`);
  else {
    await runServer(settingsFrom(flags));
    process.exit(0);
  }
} catch (error) {
  if (!(error instanceof OperatorError)) throw error;
  process.stderr.write(`stillcached: ${error.message}\n`, () => process.exit(1));
}
