/** Parses a tool's arguments, runs it, and handles its interruption. */
import { parseArgs } from "node:util";
import { OperatorError, quote } from "../base/errors.js";
import { systemReason } from "../base/files.js";
import { MIB } from "../base/units.js";
import { INDEX_NAMES } from "../indexes/registry.js";
import { Limit } from "../pmem/layout.js";
import { PoolInUseError } from "../pmem/pool-file.js";
import type { Given } from "../server/config/flags.js";
import { TOOLS, type ToolName, type ToolSyntax, usageOf } from "../server/config/tool-catalogue.js";
import { lastOf, mebibytes, oneOf } from "../server/config/values.js";
import { type Invocation, say } from "./invocation.js";
import { check, convert, inspect, salvage } from "./pools.js";
import { dump, restore } from "./transfers.js";

const RUNNERS: Record<ToolName, (invocation: Invocation) => Promise<void>> = {
  check,
  inspect,
  dump,
  restore,
  convert,
  salvage,
};

const OPTIONS = {
  "memory-limit": { type: "string", short: "m" },
  index: { type: "string" },
  json: { type: "boolean" },
  help: { type: "boolean", short: "h" },
} as const;

const WHILE_SERVING: Partial<Record<ToolName, string>> = {
  dump: "give its host:port",
  restore: "give its host:port",
  inspect: "ask it for stats and stats index",
};
/** After a stop signal, a tool has this long to clean up. It may be waiting for a server. */
const CLEANUP_MAX_MS = 5000;

export async function runTool(name: ToolName, args: string[], stopSignal: Promise<string>): Promise<void> {
  const aborter = new AbortController();
  const interruption = new OperatorError("interrupted", "its input is unchanged");
  const givenUp = new Promise<never>((_, reject) => {
    stopSignal.then(() => {
      aborter.abort(interruption);
      setTimeout(reject, CLEANUP_MAX_MS, interruption).unref();
    });
  });
  // A dump reports this itself.
  if (name !== "dump") {
    process.stdout.on("error", (error) => {
      say(`stillcached: cannot write to standard output: ${systemReason(error)}`);
      process.exitCode = 1;
    });
  }
  const invocation = parse(name, args, aborter.signal);
  if (invocation === undefined) return void process.stdout.write(`${usageOf(name)}\n  ${TOOLS[name].help}\n`);
  try {
    await Promise.race([RUNNERS[name](invocation), givenUp]);
  } catch (error) {
    throw aborter.signal.aborted ? interruption : reworded(name, error);
  }
}

/** The lower layers word their remedies for a server. This rewords them for a tool. */
function reworded(name: ToolName, error: unknown): unknown {
  if (!(error instanceof OperatorError)) return error;
  if (!(error instanceof PoolInUseError)) return new OperatorError(error.reason, error.remedy.replace(" with -e", ""));
  const alternative = WHILE_SERVING[name];
  return new OperatorError(error.reason, `stop the server first${alternative ? `, or ${alternative}` : ""}`);
}

/** Undefined if help is asked for. */
function parse(name: ToolName, args: string[], signal: AbortSignal): Invocation | undefined {
  const syntax: ToolSyntax = TOOLS[name];
  const misuse = (cause: string): OperatorError => new OperatorError(cause, `use: ${usageOf(name)}`);
  const { tokens, positionals: operands } = parseArgs({ args, options: OPTIONS, strict: false, tokens: true });
  const options = tokens.filter((token) => token.kind === "option");
  if (options.some((option) => option.name === "help")) return undefined;
  const stray = options.find((option) => !syntax.flags.some((flag) => flag === option.name));
  if (stray !== undefined) throw misuse(`unknown flag ${quote(stray.rawName)}`);
  const names = syntax.operands.split(" ");
  if (operands.length > names.length) throw misuse(`unexpected argument ${quote(operands[names.length])}`);
  const missing = names.find(
    (operand, nth) => operands[nth] === "" || (nth >= operands.length && !operand.startsWith("[")),
  );
  if (missing !== undefined) throw misuse(`${missing.replace(/[[\]]/g, "")} is missing`);

  const uses = (flag: string): Given[] =>
    options.flatMap((option) => (option.name === flag ? { spelling: option.rawName, text: option.value ?? "" } : []));
  const mib = lastOf(uses("memory-limit"), mebibytes(Limit.poolMibMin, Limit.poolMibMax));
  const indexName = lastOf(uses("index"), oneOf(INDEX_NAMES));
  return { operands, poolBytes: mib && mib * MIB, indexName, wantsJson: uses("json").length > 0, signal };
}
