/** The command line's flags, and reading them as text. settings.ts gives them their meaning. */
import { parseArgs } from "node:util";
import { DEFAULT_INDEX, INDEX_NAMES } from "../indexes/registry.js";
import { OperatorError, quote } from "../pmem/errors.js";
import { LOG_FORMATS, LOG_LEVELS } from "./log.js";
import { TRANSPORT_NAMES } from "./transports/registry.js";

interface Flag {
  readonly short?: string;
  /** The name of its value, if it takes one. */
  readonly value?: string;
  readonly help: string;
}

/** Those with a short name are memcached's, and have its long name too. */
const FLAGS = {
  port: { short: "p", value: "PORT", help: "TCP port (default 11211)" },
  listen: { short: "l", value: "ADDRESS", help: "host or host:port; repeat it, or use commas (default loopback)" },
  "memory-limit": { short: "m", value: "MIB", help: "size of the pool, index included (default 64 for a new pool)" },
  "memory-file": { short: "e", value: "FILE", help: "the pool, created if missing (default ./stillcached.pool)" },
  threads: { short: "t", value: "COUNT", help: "worker threads (default one a core, at most 4)" },
  "conn-limit": { short: "c", value: "COUNT", help: "most connections at once (default 1024)" },
  "max-item-size": { short: "I", value: "SIZE", help: "largest item, from 1k to 1024m (default 1m)" },
  "disable-evictions": { short: "M", help: "when full, refuse writes instead of evicting" },
  extended: { short: "o", value: "OPTIONS", help: "lock_reads: reads take the writers' lock, for comparison" },
  verbose: { short: "v", help: "log each connection too" },
  version: { short: "V", help: "print the version" },
  help: { short: "h", help: "print this help" },
  index: { value: "NAME", help: `index of a new pool: ${INDEX_NAMES.join(", ")} (default ${DEFAULT_INDEX})` },
  transport: { value: "NAME", help: `auto, ${TRANSPORT_NAMES.join(", ")} (default auto: the first that works)` },
  "http-port": { value: "PORT", help: "port for /healthz, or 0 for none (default 9150)" },
  "pm-read-latency": { value: "NS", help: "emulate slow memory: spin on each modelled cache miss (default 0)" },
  "pm-write-latency": { value: "NS", help: "emulate slow memory: spin on each flushed line (default 0)" },
  "log-level": { value: "LEVEL", help: `${LOG_LEVELS.join(", ")} (default info)` },
  "log-format": { value: "FORMAT", help: `${LOG_FORMATS.join(", ")} (default pretty on a terminal, else json)` },
} as const satisfies Record<string, Flag>;

export type FlagName = keyof typeof FLAGS;

/** One use of a flag. */
export interface Given {
  /** The flag or variable as the user spelt it, for messages. */
  readonly spelling: string;
  readonly text: string;
}

export type GivenFlags = Record<FlagName, Given[]>;

const SEE_HELP = "see stillcached --help";
const ENTRIES = Object.entries(FLAGS) as [FlagName, Flag][];

/** Every use of each flag, in order. A flag that is not on the command line is looked for in the environment. */
export function readFlags(args: string[], environment: NodeJS.ProcessEnv): GivenFlags {
  const given = Object.fromEntries(ENTRIES.map(([name]): [FlagName, Given[]] => [name, []])) as GivenFlags;
  const options = Object.fromEntries(
    ENTRIES.map(([name, { short, value }]) => [
      name,
      { type: value ? "string" : "boolean", ...(short && { short }) } as const,
    ]),
  );
  for (const token of parseArgs({ args, options, strict: false, tokens: true }).tokens) {
    if (token.kind === "option-terminator") continue;
    if (token.kind === "positional") throw new OperatorError(`unexpected argument ${quote(token.value)}`, SEE_HELP);
    if (!Object.hasOwn(FLAGS, token.name)) throw new OperatorError(`unknown flag ${quote(token.rawName)}`, SEE_HELP);
    const name = token.name as FlagName;
    const { value }: Flag = FLAGS[name];
    const tookNextFlag = token.inlineValue === false && /^-\D/.test(token.value);
    if (value && (!token.value || tookNextFlag)) throw new OperatorError(`${token.rawName} needs a value`, SEE_HELP);
    if (!value && token.value !== undefined) throw new OperatorError(`${token.rawName} takes no value`, SEE_HELP);
    given[name].push({ spelling: token.rawName, text: token.value ?? "" });
  }
  for (const [name, flag] of ENTRIES)
    if (given[name].length === 0) given[name] = fromEnvironment(name, flag, environment);
  return given;
}

function fromEnvironment(name: FlagName, flag: Flag, environment: NodeJS.ProcessEnv): Given[] {
  const spelling = `STILLCACHED_${name.toUpperCase().replaceAll("-", "_")}`;
  const text = environment[spelling]?.trim();
  // Images and build scripts use STILLCACHED_VERSION for their own ends.
  if (!text || name === "version" || name === "help") return [];
  if (flag.value || /^(1|true|yes|on)$/i.test(text)) return [{ spelling, text }];
  if (/^(0|false|no|off)$/i.test(text)) return [];
  throw new OperatorError(`${spelling} cannot be ${quote(text)}`, "give true or false");
}

export function helpText(): string {
  const lines = ENTRIES.map(([name, { short, value, help }]) => {
    const usage = `${short ? `-${short},` : "   "} --${name} ${value ?? ""}`;
    return `  ${usage.padEnd(27)}${help}\n`;
  });
  return [
    "Usage: stillcached [flags]\n\n",
    "A memcached server that comes back from kill -9 with every acknowledged write.\n\n",
    ...lines,
    "\nA flag can also be set in the environment: STILLCACHED_MEMORY_LIMIT=1024 is -m 1024.\n",
  ].join("");
}
