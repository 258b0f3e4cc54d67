import { Slice, sharedLength } from "../../pmem/bytes.js";
import { Mode } from "../../store/writer.js";
import type { Line } from "./line.js";

/** The storage commands come first, as their modes, and the retrievals next. */
export const enum Command {
  set = Mode.set,
  add = Mode.add,
  replace = Mode.replace,
  append = Mode.append,
  prepend = Mode.prepend,
  cas = Mode.cas,
  get,
  gets,
  gat,
  gats,
  delete,
  incr,
  decr,
  touch,
  flushAll,
  stats,
  version,
  verbosity,
  quit,
  unknown,
}

/** The commonest first, since they are tried in order. */
const COMMANDS: readonly { name: Slice; command: Command }[] = Object.entries({
  get: Command.get,
  set: Command.set,
  gets: Command.gets,
  delete: Command.delete,
  add: Command.add,
  incr: Command.incr,
  cas: Command.cas,
  touch: Command.touch,
  gat: Command.gat,
  gats: Command.gats,
  decr: Command.decr,
  replace: Command.replace,
  append: Command.append,
  prepend: Command.prepend,
  flush_all: Command.flushAll,
  stats: Command.stats,
  version: Command.version,
  verbosity: Command.verbosity,
  quit: Command.quit,
}).map(([name, command]) => ({ name: Slice.of(name), command }));

export function commandOf(line: Line): Command {
  if (line.count === 0) return Command.unknown;
  const start = line.start(0);
  const length = line.length(0);
  for (let at = 0; at < COMMANDS.length; at++) {
    const { name, command } = COMMANDS[at];
    if (name.length === length && sharedLength(name.bytes, 0, line.bytes, start, length) === length) return command;
  }
  return Command.unknown;
}

export function isStorage(command: Command): boolean {
  return command <= Command.cas;
}

export function isRetrieval(command: Command): boolean {
  return command >= Command.get && command <= Command.gats;
}
