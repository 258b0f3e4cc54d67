/** The command line's flags, and reading them as text. settings.ts gives them their meaning. */
import { parseArgs } from "node:util";
import { OperatorError, quote } from "../../base/errors.js";
import { DEFAULT_INDEX, RECOMMENDED_NAMES } from "../../indexes/registry.js";
import { TRANSPORT_NAMES } from "../net/transports/registry.js";
import { LOG_FORMATS, LOG_LEVELS } from "../process/log.js";

interface Syntax {
  readonly short?: string;
  /** The name of its value, if it takes one. */
  readonly value?: string;
}

export interface Flag extends Syntax {
  readonly help: string;
}

type Flags = Record<string, Flag>;

/** A flag with a short name is one of memcached's, and has memcached's long name too. */
const CACHE = {
  "memory-limit": { short: "m", value: "MIB", help: "size of the pool, index included (default 64 for a new pool)" },
  "memory-file": { short: "e", value: "FILE", help: "the pool, created if missing (default ./stillcached.pool)" },
  index: { value: "NAME", help: `of a new pool: ${RECOMMENDED_NAMES.join(", ")} (default ${DEFAULT_INDEX})` },
  "max-item-size": { short: "I", value: "SIZE", help: "largest item, from 1k to 1024m (default 1m)" },
  "disable-evictions": { short: "M", help: "when full, refuse writes instead of evicting" },
  "disable-cas": { short: "C", help: "report every CAS id as 0" },
  "lock-memory": { short: "k", help: "keep the pool from being paged out" },
  durability: { value: "MODE", help: "process (default), or power: survive power loss too, through a log" },
  "max-downtime": { value: "SECONDS", help: "start empty if the server was down for longer" },
  "box-dimensions": { value: "COUNT", help: "of every box, from 1 to 9; fixed while any exists (default 2)" },
  "pm-read-latency": { value: "NS", help: "emulate slow memory: spin on each modelled cache miss" },
  "pm-write-latency": { value: "NS", help: "emulate slow memory: spin on each flushed line" },
} as const satisfies Flags;

const NETWORK = {
  port: { short: "p", value: "PORT", help: "TCP port (default 11211)" },
  listen: { short: "l", value: "ADDRESS", help: "host or host:port; repeat it, or use commas (default loopback)" },
  "unix-socket": { short: "s", value: "FILE", help: "listen here, and not on TCP" },
  "unix-mask": { short: "a", value: "MODE", help: "of that socket, and of mailboxes, in octal (default 700)" },
  "conn-limit": { short: "c", value: "COUNT", help: "most connections at once (default 1024)" },
  "listen-backlog": { short: "b", value: "COUNT", help: "most connections waiting to be accepted (default 1024)" },
  protocol: { short: "B", value: "NAME", help: "auto, ascii or binary (default auto)" },
  "max-reqs-per-event": {
    short: "R",
    value: "COUNT",
    help: "requests of one client before the next has a turn (default 512)",
  },
  transport: { value: "NAME", help: `auto, ${TRANSPORT_NAMES.join(", ")} (default auto: the first that works)` },
  "http-port": { value: "PORT", help: "for metrics and the status page, or 0 for none (default 9150)" },
} as const satisfies Flags;

const ACCESS = {
  "auth-file": { short: "Y", value: "FILE", help: "clients must log in; the file has lines of user:password" },
  "enable-sasl": { short: "S", help: "binary clients log in too, by SASL PLAIN" },
  "enable-ssl": { short: "Z", help: "serve TLS; see the ssl_ options below" },
  "disable-flush-all": { short: "F", help: "refuse flush_all and delete_prefix" },
  "disable-dumping": { short: "X", help: "refuse the commands that list keys" },
  "enable-shutdown": { short: "A", help: "allow the shutdown command" },
} as const satisfies Flags;

const PROCESS = {
  threads: { short: "t", value: "COUNT", help: "worker threads (default one a core, at most 4)" },
  user: { short: "u", value: "NAME", help: "if started by root, run as this user" },
  daemon: { short: "d", help: "return once the server is serving in the background" },
  pidfile: { short: "P", value: "FILE", help: "write the process id here" },
  "enable-coredumps": { short: "r", help: "raise the limit on core files" },
  verbose: { short: "v", help: "log each connection too" },
  "prefix-delimiter": {
    short: "D",
    value: "CHAR",
    help: "count requests by their key's part before this, for stats detail",
  },
  "log-level": { value: "LEVEL", help: `${LOG_LEVELS.join(", ")} (default info)` },
  "log-format": { value: "FORMAT", help: `${LOG_FORMATS.join(", ")} (default pretty on a terminal, else json)` },
  extended: { short: "o", value: "OPTIONS", help: "see below" },
  version: { short: "V", help: "print the version" },
  help: { short: "h", help: "print this help" },
} as const satisfies Flags;

const WITHOUT_EFFECT = {
  "udp-port": { short: "U", value: "0" },
  "slab-growth-factor": { short: "f", value: "FACTOR" },
  "slab-min-size": { short: "n", value: "BYTES" },
  "enable-largepages": { short: "L" },
  "napi-ids": { short: "N", value: "COUNT" },
  "disable-watch": { short: "W" },
} as const satisfies Record<string, Syntax>;

const FLAGS = { ...CACHE, ...NETWORK, ...ACCESS, ...PROCESS, ...WITHOUT_EFFECT } as const;

export const FLAG_GROUPS: Record<string, Flags> = { Cache: CACHE, Network: NETWORK, Access: ACCESS, Process: PROCESS };
export const FLAGS_WITHOUT_EFFECT = Object.keys(WITHOUT_EFFECT) as FlagName[];

export type FlagName = keyof typeof FLAGS;

/** One use of a flag. */
export interface Given {
  /** The flag or variable as the user spelt it, for messages. */
  readonly spelling: string;
  readonly text: string;
}

export type GivenFlags = Record<FlagName, Given[]>;

const SEE_HELP = "see stillcached --help";
const ENTRIES = Object.entries(FLAGS) as [FlagName, Syntax][];

/** Every use of each flag, in order. A flag that is not on the command line is looked for in the environment. */
export function readFlags(args: string[], environment: NodeJS.ProcessEnv): GivenFlags {
  const given = Object.fromEntries(ENTRIES.map(([name]): [FlagName, Given[]] => [name, []])) as GivenFlags;
  const options = Object.fromEntries(
    ENTRIES.map(([name, { short, value }]) => [
      name,
      { type: value ? "string" : "boolean", ...(short && { short }) } as const,
    ]),
  );
  for (const token of parseArgs({ args: args.map(inFull), options, strict: false, tokens: true }).tokens) {
    // A deployment template with an unset value can leave an empty argument.
    if (token.kind === "option-terminator" || (token.kind === "positional" && token.value.trim() === "")) continue;
    if (token.kind === "positional") throw new OperatorError(`unexpected argument ${quote(token.value)}`, SEE_HELP);
    if (!Object.hasOwn(FLAGS, token.name)) throw new OperatorError(`unknown flag ${quote(token.rawName)}`, SEE_HELP);
    const name = token.name as FlagName;
    const { value }: Syntax = FLAGS[name];
    const tookNextFlag = token.inlineValue === false && /^-\D/.test(token.value);
    // Helm charts pass "-m 128" as one argument.
    const text = token.value?.trimStart() ?? "";
    if (value && (!text || tookNextFlag)) throw new OperatorError(`${token.rawName} needs a value`, SEE_HELP);
    // memcached lets --verbose have a value, and ignores it.
    if (!value && token.value !== undefined && name !== "verbose")
      throw new OperatorError(`${token.rawName} takes no value`, SEE_HELP);
    given[name].push({ spelling: token.rawName, text });
  }
  for (const [name, flag] of ENTRIES)
    if (given[name].length === 0) given[name] = fromEnvironment(name, flag, environment);
  return given;
}

/** Expands an abbreviation. Like memcached, it accepts any prefix that matches only one of memcached's long flags. */
function inFull(arg: string): string {
  const [, start, rest] = arg.match(/^--([\w-]+)(=.*)?$/s) ?? [];
  if (start === undefined || Object.hasOwn(FLAGS, start)) return arg;
  const fitting = ENTRIES.filter(([name, { short }]) => short !== undefined && name.startsWith(start));
  return fitting.length === 1 ? `--${fitting[0][0]}${rest ?? ""}` : arg;
}

function fromEnvironment(name: FlagName, flag: Syntax, environment: NodeJS.ProcessEnv): Given[] {
  const spelling = `STILLCACHED_${name.toUpperCase().replaceAll("-", "_")}`;
  const text = environment[spelling]?.trim();
  // Images and build scripts set STILLCACHED_VERSION for other purposes.
  if (!text || name === "version" || name === "help") return [];
  // Kubernetes and Docker's links set STILLCACHED_PORT to the address of a service of that name.
  if (name === "port" && text.startsWith("tcp://")) return [];
  if (flag.value || /^(1|true|yes|on)$/i.test(text)) return [{ spelling, text }];
  if (/^(0|false|no|off)$/i.test(text)) return [];
  throw new OperatorError(`${spelling} cannot be ${quote(text)}`, "give true or false");
}
