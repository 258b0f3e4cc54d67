/** The text commands, and how one is recognized by its name. */
import { type Bytes, Slice, sharedLength } from "../../base/bytes.js";
import type { Length, Offset } from "../../base/units.js";
import { Mode } from "../../store/request.js";

/**
 * The order matters: the storage commands, which equal their `Mode`; the retrievals; then the others that take a key,
 * with the meta commands last.
 */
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
  boxSet,
  boxGet,
  boxDelete,
  metaGet,
  metaSet,
  metaDelete,
  metaArithmetic,
  metaDebug,
  metaNoOp,
  boxSearch,
  scan,
  deletePrefix,
  flushAll,
  stats,
  version,
  verbosity,
  quit,
  crawler,
  shutdown,
  refreshCertificates,
  memoryLimit,
  slabs,
  lru,
  watch,
  unknown,
}

/** The commonest first, since they are tried in order. */
const COMMANDS: readonly { name: Slice; command: Command }[] = Object.entries({
  get: Command.get,
  set: Command.set,
  mn: Command.metaNoOp,
  md: Command.metaDelete,
  ma: Command.metaArithmetic,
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
  box_set: Command.boxSet,
  box_search: Command.boxSearch,
  box_get: Command.boxGet,
  box_delete: Command.boxDelete,
  flush_all: Command.flushAll,
  stats: Command.stats,
  version: Command.version,
  verbosity: Command.verbosity,
  quit: Command.quit,
  mg: Command.metaGet,
  ms: Command.metaSet,
  me: Command.metaDebug,
  scan: Command.scan,
  delete_prefix: Command.deletePrefix,
  lru_crawler: Command.crawler,
  shutdown: Command.shutdown,
  refresh_certs: Command.refreshCertificates,
  cache_memlimit: Command.memoryLimit,
  slabs: Command.slabs,
  lru: Command.lru,
  watch: Command.watch,
}).map(([name, command]) => ({ name: Slice.of(name), command }));

const enum Word {
  get = 0x67657420,
  set = 0x73657420,
  metaGet = 0x6d67,
  metaSet = 0x6d73,
}

/** The name is followed by at least one byte, which ended it. */
export function commandNamed(bytes: Bytes, start: Offset, length: Length): Command {
  if (length === 3) {
    const nameAndSpace = bytes.view.getInt32(start);
    if (nameAndSpace === Word.get) return Command.get;
    if (nameAndSpace === Word.set) return Command.set;
  } else if (length === 2) {
    const name = bytes.view.getUint16(start);
    if (name === Word.metaGet) return Command.metaGet;
    if (name === Word.metaSet) return Command.metaSet;
  }
  return lookUp(bytes, start, length);
}

function lookUp(bytes: Bytes, start: Offset, length: Length): Command {
  for (const { name, command } of COMMANDS) {
    if (name.length === length && sharedLength(name.bytes, 0, bytes, start, length) === length) return command;
  }
  return Command.unknown;
}

export function isStorage(command: Command): boolean {
  return command <= Command.cas;
}

export function isRetrieval(command: Command): boolean {
  return command >= Command.get && command <= Command.gats;
}

export function isMeta(command: Command): boolean {
  return command >= Command.metaGet && command <= Command.metaNoOp;
}

export function isBox(command: Command): boolean {
  return (command >= Command.boxSet && command <= Command.boxDelete) || command === Command.boxSearch;
}

export function isRange(command: Command): boolean {
  return command === Command.scan || command === Command.deletePrefix;
}

export function hasValue(command: Command): boolean {
  return isStorage(command) || command === Command.metaSet;
}

export function takesKey(command: Command): boolean {
  return command <= Command.metaDebug;
}
