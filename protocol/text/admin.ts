/**
 * The text commands that name no item. They are rare, so they work on strings. A command that tunes memcached's
 * internals gets `OK` if this server already behaves as it asks, and otherwise an error that says why not.
 */
import { Slice } from "../../base/bytes.js";
import { NOT_A_NUMBER } from "../../base/decimal.js";
import { MIB } from "../../base/units.js";
import { Counter } from "../../metrics/counters.js";
import { SLAB_ID_MAX } from "../../store/stats/slabs.js";
import type { Stats } from "../host.js";
import type { Session } from "../session.js";
import { runDetail } from "../stats/detail.js";
import { statsGroup } from "../stats/groups.js";
import type { Context } from "../turn.js";
import { Command } from "./commands.js";
import { cacheDump, keyDump, parseSlabIds } from "./dumps.js";
import { type Line, NOT_AN_EXPTIME } from "./line.js";
import { lineOf, Reply } from "./replies.js";

const SILENCE: Slice = new Slice();
const VERBOSITY_MAX = 2;
const AUTOMOVE_MAX = 2;
const AUTOMOVE_RATIOS: readonly string[] = ["ratio", "freeratio"];
const MEMORY_LIMIT_MIN_MIB = 8;
/** In memcached, `noreply` silences every other command, even an unknown one. */
const ALWAYS_ANSWERED: readonly Command[] = [Command.version, Command.stats, Command.watch];

export class Admin {
  constructor(private readonly context: Context) {}

  run(session: Session, line: Line): void {
    const isQuiet = line.count > 0 && line.endsInNoreply && !ALWAYS_ANSWERED.includes(line.command);
    const reply = this.replyTo(session, line, line.words().slice(1));
    if (!isQuiet) this.context.output.append(reply);
  }

  private replyTo(session: Session, line: Line, words: string[]): Slice {
    switch (line.command) {
      case Command.version:
        return Reply.version;
      case Command.quit:
        return hangUp(session);
      case Command.flushAll:
        return this.flushAll(line);
      case Command.verbosity:
        return this.verbosity(line);
      case Command.stats:
        return this.stats(session, line, words);
      case Command.crawler:
        return this.crawler(session, line, words);
      case Command.shutdown:
        return this.shutdown(session, words);
      case Command.refreshCertificates:
        return this.refreshCertificates();
      case Command.memoryLimit:
        return this.memoryLimit(line);
      case Command.slabs:
        return slabs(line, words);
      case Command.lru:
        return lineOf("ERROR eviction is by CLOCK, and has no LRU to tune");
      case Command.watch:
        return lineOf("CLIENT_ERROR watch commands not allowed");
      default:
        if (line.count === 0) return Reply.badFormat;
        // A web page can make a browser post to this port, and the body of that request must not be run as commands.
        return words.at(-1)?.startsWith("HTTP/") ? hangUp(session) : Reply.error;
    }
  }

  /** `flush_all [<exptime>] [noreply]` */
  private flushAll(line: Line): Slice {
    if (!this.context.host.rules.allowsFlush) return this.refuseFlush(lineOf("CLIENT_ERROR flush_all not allowed"));
    const exptime = line.count > (line.endsInNoreply ? 2 : 1) ? line.exptime(1) : 0;
    if (exptime === NOT_AN_EXPTIME) return this.refuseFlush(Reply.badExptime);
    this.context.store.flushAll(exptime);
    return Reply.ok;
  }

  /** A refused flush_all counts in `cmd_flush` too, so that an operator can see that a client is trying. */
  private refuseFlush(reply: Slice): Slice {
    this.context.store.counters.add(Counter.flushAllCommands, 1);
    return reply;
  }

  /** `verbosity <level> [noreply]` */
  private verbosity(line: Line): Slice {
    const level = line.count > 1 ? line.uint32(1) : NOT_A_NUMBER;
    if (level === NOT_A_NUMBER) return Reply.badFormat;
    this.context.host.verbosity.level = Math.min(level, VERBOSITY_MAX);
    return Reply.ok;
  }

  private stats(session: Session, line: Line, [name = "", ...words]: string[]): Slice {
    if (name === "reset") {
      this.context.store.counters.reset();
      return lineOf("RESET");
    }
    if (name === "cachedump" || name === "detail") {
      if (!this.context.host.rules.allowsDump) return lineOf(`CLIENT_ERROR stats ${name} not allowed`);
      return name === "detail" ? this.detail(words[0]) : this.cacheDump(session, line);
    }
    const group = statsGroup(name, this.context);
    if (group === undefined) return Reply.error;
    session.startStream(this.statLines(group));
    return SILENCE;
  }

  /** `stats detail on|off|dump` */
  private detail(verb: string | undefined): Slice {
    // A dump of a full table takes milliseconds.
    this.context.turn.stepsLeft = 0;
    const dump = runDetail(this.context.store.counters.prefixes, verb);
    if (dump === undefined) return lineOf("CLIENT_ERROR usage: stats detail on|off|dump");
    return dump === "" ? Reply.ok : Slice.of(dump);
  }

  private *statLines(group: Iterable<Stats>): Generator<void> {
    const { output } = this.context;
    for (const stats of group) {
      for (const [name, value] of Object.entries(stats)) output.appendText(`STAT ${name} ${value}\r\n`);
      yield;
    }
    output.append(Reply.end);
  }

  /** `stats cachedump <class> <limit>` */
  private cacheDump(session: Session, line: Line): Slice {
    if (line.count < 4) return lineOf("CLIENT_ERROR bad command line");
    const [id, limit] = [line.uint32(2), line.uint32(3)];
    if (id === NOT_A_NUMBER || limit === NOT_A_NUMBER) return Reply.badFormat;
    if (id > SLAB_ID_MAX) return lineOf("CLIENT_ERROR Illegal slab id");
    session.startStream(cacheDump(this.context, id, limit));
    return SILENCE;
  }

  private crawler(session: Session, line: Line, [verb, classes, ...surplus]: string[]): Slice {
    if (surplus.length > 0) return Reply.error;
    if (classes === undefined) {
      if (verb === "disable") return lineOf("ERROR dead items are always swept");
      return verb === "enable" ? Reply.ok : Reply.error;
    }
    if (verb === "sleep" || verb === "tocrawl") {
      return line.uint32(2) === NOT_A_NUMBER ? Reply.badFormat : lineOf("CLIENT_ERROR the sweep sets its own pace");
    }
    if (verb !== "crawl" && verb !== "metadump" && verb !== "mgdump") return Reply.error;
    if (verb !== "crawl" && !this.context.host.rules.allowsDump) {
      return lineOf(`ERROR ${verb === "mgdump" ? "key dump" : verb} not allowed`);
    }
    const ids = parseSlabIds(classes);
    if (ids === undefined) return lineOf("BADCLASS invalid class id");
    if (verb === "crawl") return Reply.ok;
    session.startStream(keyDump(this.context, verb, ids));
    return SILENCE;
  }

  /** `shutdown [graceful]`. Both forms stop gracefully. */
  private shutdown(session: Session, words: string[]): Slice {
    if (!this.context.host.rules.allowsShutdown) return lineOf("SERVER_ERROR: shutdown not enabled");
    if (words.length > 0 && words.join(" ") !== "graceful") return lineOf("CLIENT_ERROR invalid shutdown mode");
    this.context.host.shutDown();
    return hangUp(session);
  }

  private refreshCertificates(): Slice {
    // It reads files, for a few milliseconds.
    this.context.turn.stepsLeft = 0;
    const failure = this.context.host.refreshCertificates();
    return failure === undefined ? Reply.ok : Slice.of(Buffer.from(`SERVER_ERROR ${failure}\r\n`));
  }

  /** `cache_memlimit <MiB> [noreply]` */
  private memoryLimit(line: Line): Slice {
    const mib = line.count > 1 ? line.uint32(1) : NOT_A_NUMBER;
    if (mib === NOT_A_NUMBER) return Reply.error;
    if (mib * MIB === this.context.host.facts.poolBytes) return Reply.ok;
    if (mib < MEMORY_LIMIT_MIN_MIB) return lineOf("MEMLIMIT_TOO_SMALL cannot set maxbytes to less than 8m");
    return lineOf("MEMLIMIT_ADJUST_FAILED the pool keeps its size while the server runs");
  }
}

/** `slabs automove <level>`, `slabs automove <setting> <value>` and `slabs reassign <from> <to>` */
function slabs(line: Line, [verb, ...words]: string[]): Slice {
  const refusal = lineOf("CLIENT_ERROR pages always move to the class that needs them");
  if (verb === "reassign" && words.length === 2) {
    return words.every((id) => /^[+-]?\d+$/.test(id)) ? refusal : Reply.badFormat;
  }
  if (verb !== "automove" || words.length === 0) return Reply.error;
  if (AUTOMOVE_RATIOS.includes(words[0])) return Number.isNaN(Number(words[1])) ? Reply.error : refusal;
  if (words[0] === "window") return words.length > 1 && line.uint32(3) !== NOT_A_NUMBER ? refusal : Reply.badFormat;
  const level = line.uint32(2);
  if (level === NOT_A_NUMBER) return Reply.badFormat;
  if (level === 0) return refusal;
  return level <= AUTOMOVE_MAX ? Reply.ok : Reply.error;
}

function hangUp(session: Session): Slice {
  session.close();
  return SILENCE;
}
