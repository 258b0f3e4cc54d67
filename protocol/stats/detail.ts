/** `stats detail`, for both protocols. */
import { type PrefixCounts, PrefixEvent } from "../../metrics/prefix-counts.js";

/** Runs `on`, `off` or `dump`, and returns the dump or an empty text. Undefined for any other verb. */
export function runDetail(prefixes: PrefixCounts, verb: string | undefined): string | undefined {
  if (verb === "dump") return `${dumpOf(prefixes)}END\r\n`;
  if (verb !== "on" && verb !== "off") return undefined;
  prefixes.isOn = verb === "on";
  return "";
}

/** A binary key can have spaces or line ends, which a line cannot carry. */
function dumpOf(prefixes: PrefixCounts): string {
  const lines = prefixes.reports().map(({ prefix, counts }) => {
    const gets = `get ${counts[PrefixEvent.hit] + counts[PrefixEvent.miss]} hit ${counts[PrefixEvent.hit]}`;
    const writes = `set ${counts[PrefixEvent.set]} del ${counts[PrefixEvent.delete]}`;
    return /[ \r\n]/.test(prefix) ? "" : `PREFIX ${prefix} ${gets} ${writes}\r\n`;
  });
  return lines.sort().join("");
}
