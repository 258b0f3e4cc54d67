/** What a finished soak did, and the faults that only its totals show. */
import { WEIGHTS } from "./actor.js";
import { TOLERANCES, trendOf } from "./levels.js";

/** In a shorter run the processes are still warming up, and their levels are shown but not judged. */
const LEVELS_JUDGED_FROM_MS = 45_000;

const named = (prefix, names) => names.map((name) => `${prefix} ${name}`);
const REQUIRED = [
  ...Object.entries(WEIGHTS).flatMap(([dialect, weights]) => named(dialect, Object.keys(weights))),
  ...named("dropped", ["in mid-request", "with replies unread"]),
  ...named("seen", ["young", "old", "absent", "expired", "evicted", "flushed"]),
  ...named("server", ["evictions", "reclaimed"]),
  "flush_all",
  "kills under load",
  "writes cut off by a kill",
  "last writes that had to outlast a kill",
];
const HEADINGS = [...Object.keys(WEIGHTS), "dropped", "seen", "server"];

function countLines(counts) {
  const entries = Object.entries(counts).sort(([a], [b]) => a.localeCompare(b));
  const headingOf = (name) => HEADINGS.find((heading) => name.startsWith(`${heading} `)) ?? "events";
  return [...HEADINGS, "events"].map((heading) => {
    const own = entries.filter(([name]) => headingOf(name) === heading);
    return `${heading}: ${own.map(([name, count]) => `${name.replace(`${heading} `, "")} ${count}`).join(", ")}`;
  });
}

export function reportOn({ tally: { counts }, samples, findings, facts, flags, durationMs }) {
  const hasMailboxes = facts.index === "canrt" || flags.join().includes("request_ring");
  const required = hasMailboxes ? [...REQUIRED, "server mailbox_requests"] : REQUIRED;
  const faults = required.filter((name) => !(counts[name] > 0)).map((name) => `never happened: ${name}`);
  const lines = [
    `${facts.index} on ${facts.transport}, ${facts.threads} threads, durability ${facts.durability}`,
    "requests that found or changed an item, and what each read saw of each key:",
    ...countLines(counts),
    "levels, as the medians of four quarters after a warm-up; the server's are of its long life:",
  ];
  for (const [who, levels] of Object.entries(samples)) {
    for (const [what, tolerance] of Object.entries(TOLERANCES)) {
      const { medians, isFlat } = trendOf(
        levels.map((level) => level[what]),
        tolerance,
      );
      const isJudged = durationMs >= LEVELS_JUDGED_FROM_MS;
      const line = `${who}, ${what}: ${medians.map((median) => Math.round(10 * median) / 10).join(" → ")}`;
      lines.push(`${line} (${isJudged ? `may rise by ${tolerance}` : "too short a run to judge"})`);
      if (isJudged && !isFlat) faults.push(`not flat: ${line}`);
    }
  }
  return { lines: [...lines, ...findings], faults };
}
