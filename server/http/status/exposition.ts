/** Parses Prometheus's text format in the browser, and computes rates from two scrapes. */

export interface Series {
  readonly labels: Readonly<Record<string, string>>;
  readonly value: number;
}

/** One answer of /metrics. */
export class Scrape {
  private readonly byName: Map<string, Series[]> = new Map();

  constructor(
    text: string,
    readonly atMs: number,
  ) {
    for (const line of text.split("\n")) {
      const [, name, pairs = "", value] = line.match(/^(\w+)(?:\{(.*)\})? (\S+)$/s) ?? [];
      if (name !== undefined)
        this.byName.set(name, [...this.all(name), { labels: labelsIn(pairs), value: Number(value) }]);
    }
  }

  all(name: string): readonly Series[] {
    return this.byName.get(name) ?? [];
  }

  /** Over the series that have these labels. */
  sum(name: string, wanted: Record<string, string> = {}): number {
    const matches = ({ labels }: Series): boolean =>
      Object.entries(wanted).every(([key, text]) => labels[key] === text);
    return this.all(name).reduce((sum, series) => sum + (matches(series) ? series.value : 0), 0);
  }

  labels(name: string): Series["labels"] {
    return this.all(name)[0]?.labels ?? {};
  }
}

function labelsIn(pairs: string): Record<string, string> {
  const unescaped = (text: string): string => text.replace(/\\(.)/g, (_, char: string) => (char === "n" ? "\n" : char));
  return Object.fromEntries(
    Array.from(pairs.matchAll(/(\w+)="((?:[^"\\]|\\.)*)"/g), ([, key, text]) => [key, unescaped(text)]),
  );
}

/** What happened between two scrapes. A figure is undefined where there was nothing to measure. */
export interface Interval {
  readonly requestsPerSecond: number | undefined;
  readonly hitRatio: number | undefined;
  readonly slowSeconds: number | undefined;
}

export const NO_INTERVAL: Interval = { requestsPerSecond: undefined, hitRatio: undefined, slowSeconds: undefined };

const COMMANDS = "memcached_commands_total";
const BUCKETS = "stillcached_command_duration_seconds_bucket";
const PERCENTILE = 0.99;

export function intervalBetween(before: Scrape, after: Scrape): Interval {
  const rise = (name: string, labels?: Record<string, string>): number =>
    after.sum(name, labels) - before.sum(name, labels);
  // A restart or a `stats reset` lies between them.
  if (rise("stillcached_start_time_seconds") !== 0 || rise(COMMANDS) < 0) return NO_INTERVAL;
  const gets = rise(COMMANDS, { command: "get" });
  const bounds = [...new Set(after.all(BUCKETS).map(({ labels }) => labels.le))];
  return {
    requestsPerSecond: (1000 * rise(COMMANDS)) / (after.atMs - before.atMs),
    hitRatio: gets > 0 ? rise(COMMANDS, { command: "get", status: "hit" }) / gets : undefined,
    slowSeconds: percentileOf(bounds.map((le) => [Number(le), rise(BUCKETS, { le })])),
  };
}

/** As in Prometheus: it interpolates within a bucket, and gives the last finite bound for anything above that. */
function percentileOf(buckets: [bound: number, cumulativeCount: number][]): number | undefined {
  const rank = PERCENTILE * (buckets.at(-1)?.[1] ?? 0);
  if (rank <= 0) return undefined;
  const at = buckets.findIndex(([, count]) => count >= rank);
  const [[lower, below], [upper, within]] = [buckets[at - 1] ?? [0, 0], buckets[at]];
  return at === buckets.length - 1 ? lower : lower + ((upper - lower) * (rank - below)) / (within - below);
}
