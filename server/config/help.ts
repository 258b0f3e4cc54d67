/** The text of `--help`. */
import { BASELINE_NAMES } from "../../indexes/registry.js";
import { OPTIONS } from "./extended.js";
import { FLAG_GROUPS, type Flag } from "./flags.js";
import { isTool, TOOLS, usageOf } from "./tool-catalogue.js";

const USAGE_COLUMNS = 32;

export function helpText(): string {
  const groups = Object.entries(FLAG_GROUPS).map(([title, flags]) => {
    const rows = Object.entries<Flag>(flags).map(([name, { short, value, help }]) =>
      row(`${short ? `-${short},` : "   "} --${name} ${value ?? ""}`, help),
    );
    return `${title}:\n${rows.join("")}`;
  });
  const options = Object.entries(OPTIONS).map(([name, [value, help]]) => row(value ? `${name}=${value}` : name, help));
  const tools = Object.keys(TOOLS)
    .filter(isTool)
    .map((name) => `  ${usageOf(name)}\n${row("", TOOLS[name].help)}`);
  return [
    "Usage: stillcached [flags], or one of the tools below\n",
    "A memcached server that comes back from kill -9 with every acknowledged write.\n",
    ...groups,
    `Options of -o, with commas between them:\n${options.join("")}`,
    `For comparison, --index also takes the papers' baselines: ${BASELINE_NAMES.join(", ")}.\n`,
    `Tools:\n${tools.join("")}`,
    "memcached's -f, -n, -L, -N, -W and -U 0, and its -o options for tuning, are accepted and have no effect.\n" +
      "A flag can also be set in the environment: STILLCACHED_MEMORY_LIMIT=1024 is -m 1024.\n",
  ].join("\n");
}

function row(usage: string, help: string): string {
  return `  ${usage.padEnd(USAGE_COLUMNS)}${help}\n`;
}
