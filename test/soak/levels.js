/** What a process holds, from /proc, and whether that stays flat. */
import fs from "node:fs";

/** How far the median of a series' last quarter may lie above that of its first, both after the warm-up. */
export const TOLERANCES = {
  "anonymous MiB": 8,
  descriptors: 4,
  // A client has no mailbox between a kill and its next write. A leak would add a mapping at every kill.
  "pool mappings": 1,
};
const WARM_UP = 1 / 5;

export function levelsOf(pid, pool) {
  const read = (name) => fs.readFileSync(`/proc/${pid}/${name}`, "utf8");
  return {
    "anonymous MiB": Number(read("status").match(/^RssAnon:\s+(\d+) kB/m)[1]) / 1024,
    descriptors: fs.readdirSync(`/proc/${pid}/fd`).length,
    "pool mappings": read("maps").split(pool).length - 1,
  };
}

/** The medians of the four quarters after the warm-up. */
export function trendOf(series, tolerance) {
  const warm = series.slice(Math.floor(series.length * WARM_UP));
  const medians = [0, 1, 2, 3].map((nth) => {
    const quarter = warm.slice((nth * warm.length) / 4, ((nth + 1) * warm.length) / 4).sort((a, b) => a - b);
    return quarter[quarter.length >> 1];
  });
  return { medians, isFlat: medians[3] - medians[0] <= tolerance };
}
