/** Parses a meta command's key and flags into a request. All are checked before the command has any effect. */
import type { Slice } from "../../base/bytes.js";
import { NOT_A_NUMBER } from "../../base/decimal.js";
import type { Length } from "../../base/units.js";
import { KEY_MAX_BYTES } from "../../indexes/index.js";
import { Request } from "../../store/request.js";
import { Command } from "../text/commands.js";
import { type Line, NOT_AN_EXPTIME } from "../text/line.js";
import { lineOf, Reply } from "../text/replies.js";
import { KeyDecoder } from "./base64.js";

/** By their letters. Every command accepts every flag, and ignores those that mean nothing to it. */
export const enum Flag {
  compareCas = 0x43, // C
  delta = 0x44, // D
  newCas = 0x45, // E
  setClientFlags = 0x46, // F
  invalidate = 0x49, // I
  initial = 0x4a, // J
  proxyHint = 0x4c, // L
  mode = 0x4d, // M
  create = 0x4e, // N
  opaque = 0x4f, // O
  proxyPath = 0x50, // P
  recache = 0x52, // R
  touch = 0x54, // T
  base64 = 0x62, // b
  cas = 0x63, // c
  clientFlags = 0x66, // f
  fetched = 0x68, // h
  key = 0x6b, // k
  idle = 0x6c, // l
  quiet = 0x71, // q
  size = 0x73, // s
  ttl = 0x74, // t
  unused = 0x75, // u
  value = 0x76, // v
  empty = 0x78, // x
}

export const NO_MODE = 0;
const LOWER_CASE = 0x20;
const LAST_PRINTABLE = 0x7e;
const TOKENS_MAX = 20;
/** With its letter. */
const OPAQUE_MAX_BYTES: Length = 32;

const Fault = {
  tooMany: lineOf("CLIENT_ERROR options flags are too long"),
  duplicate: lineOf("CLIENT_ERROR duplicate flag"),
  invalid: lineOf("CLIENT_ERROR invalid flag"),
  badToken: lineOf("CLIENT_ERROR bad token in command line format"),
  badDelta: lineOf("CLIENT_ERROR invalid numeric delta value"),
  badInitial: lineOf("CLIENT_ERROR invalid numeric initial value"),
  badKey: lineOf("CLIENT_ERROR error decoding key"),
  longOpaque: lineOf("CLIENT_ERROR opaque token too long"),
  arithmetic: lineOf("CLIENT_ERROR invalid or duplicate flag"),
} as const;

function rankOf(fault: Slice): number {
  if (fault === Fault.longOpaque) return 0;
  return fault === Reply.badFormat ? 1 : 2;
}

export class Flags {
  readonly request: Request = new Request();
  /** The token of the first flag. */
  first: number = 0;
  /** The letter after `M`. */
  mode: number = NO_MODE;
  // The letters seen, a bit each.
  private upper: number = 0;
  private lower: number = 0;
  private readonly decoder: KeyDecoder = new KeyDecoder();

  has(flag: Flag): boolean {
    return (((flag & LOWER_CASE) === 0 ? this.upper : this.lower) & (1 << flag)) !== 0;
  }

  /** Returns the error to reply with, if any. */
  parse(line: Line): Slice | undefined {
    this.first = line.command === Command.metaSet ? 3 : 2;
    if (line.count < this.first || line.length(1) > KEY_MAX_BYTES) return Reply.badFormat;
    line.slice(1, this.request.reset().key);
    if (line.command === Command.metaDebug) return this.parseDebug(line);
    if (line.count > TOKENS_MAX) return Fault.tooMany;
    this.request.claims = true;
    this.mode = NO_MODE;
    this.upper = 0;
    this.lower = 0;
    const fault = this.readAll(line);
    if (fault === undefined || fault === Fault.longOpaque) return fault;
    return line.command === Command.metaArithmetic ? Fault.arithmetic : fault;
  }

  /**
   * As in memcached, an invalid or duplicate letter is reported at once. Otherwise the last fault of the highest rank
   * is.
   */
  private readAll(line: Line): Slice | undefined {
    let named: Slice | undefined;
    for (let token = this.first; token < line.count; token++) {
      const fault = this.read(line, token);
      if (fault === undefined) continue;
      if (fault === Fault.invalid || fault === Fault.duplicate) return fault;
      if (named === undefined || rankOf(fault) >= rankOf(named)) named = fault;
    }
    return named;
  }

  /** `me` has one flag, which must come first, and ignores all else. */
  private parseDebug(line: Line): Slice | undefined {
    const { first } = this;
    const isEncoded =
      line.count > first && line.length(first) === 1 && line.bytes.u8[line.start(first)] === Flag.base64;
    return isEncoded && !this.decoder.decode(this.request.key) ? Reply.badFormat : undefined;
  }

  private read(line: Line, token: number): Slice | undefined {
    const flag: Flag = line.bytes.u8[line.start(token)];
    // memcached calls a byte above `~` a duplicate.
    if (flag > LAST_PRINTABLE) return Fault.duplicate;
    if (flag >> 6 !== 1) return Fault.invalid;
    if (this.has(flag)) return Fault.duplicate;
    if ((flag & LOWER_CASE) === 0) {
      this.upper |= 1 << flag;
      return this.readArgument(flag, line, token);
    }
    this.lower |= 1 << flag;
    return this.readSwitch(flag);
  }

  private readSwitch(flag: Flag): Slice | undefined {
    switch (flag) {
      case Flag.value:
      case Flag.clientFlags:
      case Flag.key:
      case Flag.quiet:
      case Flag.cas:
      case Flag.ttl:
      case Flag.size:
      case Flag.fetched:
      case Flag.idle:
        return undefined;
      case Flag.base64:
        return this.decoder.decode(this.request.key) ? undefined : Fault.badKey;
      case Flag.unused:
        this.request.isUse = false;
        return undefined;
      case Flag.empty:
        this.request.empties = true;
        return undefined;
      default:
        return Fault.invalid;
    }
  }

  private readArgument(flag: Flag, line: Line, token: number): Slice | undefined {
    const { request } = this;
    switch (flag) {
      case Flag.touch:
      case Flag.create:
      case Flag.recache:
        return this.readExptime(flag, line, line.exptime(token, 1));
      case Flag.setClientFlags:
        request.clientFlags = line.uint32(token, 1);
        return request.clientFlags === NOT_A_NUMBER ? Reply.badFormat : undefined;
      case Flag.opaque:
        return line.length(token) > OPAQUE_MAX_BYTES ? Fault.longOpaque : undefined;
      case Flag.mode:
        // With nothing after the letter, this reads the delimiter, which is no mode.
        this.mode = line.bytes.u8[line.start(token) + 1] || -1;
        return undefined;
      case Flag.invalidate:
        request.invalidates = true;
        return undefined;
      case Flag.compareCas:
      case Flag.newCas:
      case Flag.delta:
      case Flag.initial:
        return this.readUint64(flag, line, token);
      default:
        return flag === Flag.proxyPath || flag === Flag.proxyHint ? undefined : Fault.invalid;
    }
  }

  /** These act in the order in which they are given. */
  private readExptime(flag: Flag, line: Line, exptime: number): Slice | undefined {
    const { request } = this;
    if (exptime === NOT_AN_EXPTIME) return Fault.badToken;
    if (flag === Flag.recache) {
      request.recacheExptime = exptime;
      request.recachesAfterTouch = request.touches;
    } else if (flag === Flag.create) {
      request.creates = true;
      request.createdExptime = exptime;
    } else {
      request.touches = true;
      request.exptime = exptime;
      if (line.command !== Command.metaSet) request.createdExptime = exptime;
    }
    return undefined;
  }

  private readUint64(flag: Flag, line: Line, token: number): Slice | undefined {
    const { request } = this;
    const value = line.uint64(token, 1);
    if (value === NOT_A_NUMBER) {
      if (flag === Flag.delta) return Fault.badDelta;
      return flag === Flag.initial ? Fault.badInitial : Fault.badToken;
    }
    if (flag === Flag.compareCas) request.casId = value;
    else if (flag === Flag.delta) request.delta = value;
    else if (flag === Flag.initial) request.initial = value;
    // No `cas` can match an id of 0, so `ms` treats `E0` as if no id were given.
    else if (value !== 0 || line.command !== Command.metaSet) request.newCasId = value;
    return undefined;
  }
}
