/** Turns the text of a flag into its value, or refuses it by name. */
import net from "node:net";
import { OperatorError, quote } from "../../base/errors.js";
import { type Length, MIB } from "../../base/units.js";
import { Size } from "../../pmem/layout.js";
import type { Endpoint } from "../net/listen.js";
import type { Given } from "./flags.js";

export const PORT_MAX = 65535;
const KIB: Length = 1024;

export type Parser<Value> = (given: Given) => Value;

export function refuse({ spelling, text }: Given, wanted: string): never {
  throw new OperatorError(`${spelling} cannot be ${quote(text)}`, `give ${wanted}`);
}

/** Every use is checked, and the last one counts. */
export function lastOf<Value>(uses: readonly Given[], parse: Parser<Value>): Value | undefined {
  return uses.map(parse).at(-1);
}

export function anyText(given: Given): string {
  return given.text || refuse(given, "a value");
}

export function between(min: number, max: number): Parser<number> {
  return (given: Given): number => {
    const value = /^\d+$/.test(given.text) ? Number(given.text) : Number.NaN;
    return value >= min && value <= max ? value : refuse(given, `a whole number from ${min} to ${max}`);
  };
}

export function oneOf<Choice extends string>(choices: readonly Choice[]): Parser<Choice> {
  return (given: Given): Choice =>
    choices.find((choice) => choice === given.text) ?? refuse(given, `one of: ${choices.join(", ")}`);
}

export function itemSize(given: Given): Length {
  const [, digits, unit] = given.text.toLowerCase().match(/^(\d+)([km]?)$/) ?? [];
  const bytes = Number(digits) * (unit === "m" ? MIB : unit === "k" ? KIB : 1);
  return bytes >= KIB && bytes <= Size.window ? bytes : refuse(given, "a size from 1k to 1024m");
}

export function fileMode(given: Given): number {
  return /^0*[0-7]{1,3}$/.test(given.text)
    ? Number.parseInt(given.text, 8)
    : refuse(given, "an octal mode, such as 0770");
}

export function splitList({ spelling, text }: Given, separator: RegExp = /,/): Given[] {
  return text.split(separator).flatMap((part) => (part.trim() === "" ? [] : { spelling, text: part.trim() }));
}

/** memcached reads `64m` as 64. */
export function mebibytes(min: number, max: number): Parser<number> {
  return (given: Given): number => between(min, max)({ ...given, text: given.text.replace(/(?<=\d)mb?$/i, "") });
}

/** A `tag[…]` or `tag_…_` is for memcached's proxy, and `*` is every address. */
export function endpoints(given: Given, defaultPort: number): Endpoint[] {
  const text = given.text.replace(/tag(\[\w*\]|_[^_:]*_):/, "");
  const forms = /^(notls:)?\*(:\d+)?$/.test(text) ? ["0.0.0.0", "[::]"].map((any) => text.replace("*", any)) : [text];
  return forms.map((form) => endpoint({ ...given, text: form }, defaultPort));
}

function endpoint(given: Given, defaultPort: number): Endpoint {
  const text = given.text.replace(/^notls:/, "");
  const parts = net.isIPv6(text) ? [text, text] : (text.match(/^(?:\[(.+)\]|([^:\s]+))(?::(\d+))?$/) ?? []);
  const [, bracketed, plain, digits] = parts;
  const host: string | undefined = bracketed ?? plain;
  const port = digits === undefined ? defaultPort : Number(digits);
  if (!host || port < 1 || port > PORT_MAX) return refuse(given, "a host, host:port or [IPv6]:port");
  return { host, port, isPlain: text !== given.text };
}
