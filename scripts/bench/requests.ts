/** Benchmark: processor time for a request, and requests a second, in each case of cases.ts. */
import { invariant } from "../../base/errors.js";
import type { Plot } from "../papers/harness/plots.js";
import { CASES, type Case, type Request } from "./cases.js";
import { ComparedServer } from "./compared-server.js";
import { saturate } from "./load.js";
import { CONNECTIONS, type LoadGenerator, WrongReply } from "./load-generator.js";
import { type BenchOptions, median, percent, type Report, scaledSeconds, whole } from "./report.js";
import type { ServerProcess } from "./server-process.js";

const TURN_SECONDS = 0.5;
const TRIES_MAX = 3;
/** How far from one eviction for each set a full cache may be. We evict some hundreds of small items at a time. */
const EVICTIONS_TOLERANCE = { share: 0.05, items: 500 };

interface Turn {
  readonly ns: number;
  readonly perSecond: number;
  /** The server's processor time, as a share of one core. Well below 1, the load was the bottleneck. */
  readonly busy: number;
}

interface Comparison {
  readonly title: string;
  readonly itemCount: number;
  readonly request: Request;
  /** The medians of their turns. */
  readonly ours: Turn;
  readonly theirs: Turn;
}

function takeTurn(
  server: ServerProcess,
  generator: LoadGenerator,
  { command, depth }: Request,
  turnSeconds: number,
): Turn {
  const before = server.cpuNs();
  const { requests: keys, seconds } = saturate(generator, { seconds: turnSeconds });
  const ns = server.cpuNs() - before;
  const requests = command === "multiget" ? keys / depth : keys;
  return { ns: ns / requests, perSecond: requests / seconds, busy: ns / seconds / 1e9 };
}

function medianOf(turns: readonly Turn[]): Turn {
  const of = (figure: keyof Turn): number => median(turns.map((turn) => turn[figure]));
  return { ns: of("ns"), perSecond: of("perSecond"), busy: of("busy") };
}

/**
 * The servers take turns, so that changes in the machine's speed affect both equally. The first turn only warms them
 * up.
 */
async function compare(
  pair: ComparedServer[],
  given: Case,
  request: Request,
  options: BenchOptions,
): Promise<Comparison> {
  const sides: { compared: ComparedServer; generator: LoadGenerator; evictedBefore: number; turns: Turn[] }[] = [];
  for (const compared of pair) {
    sides.push({
      compared,
      generator: await compared.open(request),
      evictedBefore: await compared.evictions(),
      turns: [],
    });
  }
  const seconds = scaledSeconds(TURN_SECONDS, options);
  for (let turn = 0; turn <= options.turns; turn++) {
    for (const { compared, generator, turns } of sides)
      turns.push(takeTurn(compared.server, generator, request, seconds));
  }
  for (const { compared, generator, evictedBefore } of sides) {
    generator.close();
    const evicted = (await compared.evictions()) - evictedBefore;
    const expected = given.evicts && request.command === "set" ? generator.sent : 0;
    const tolerance = expected === 0 ? 0 : EVICTIONS_TOLERANCE.share * expected + EVICTIONS_TOLERANCE.items;
    invariant(
      Math.abs(evicted - expected) <= tolerance,
      `${given.title}, ${labelOf(request)}: ${compared.server.setup.name} evicted ${evicted} items, not ${expected}`,
    );
  }
  const [ours, theirs] = sides.map(({ turns }) => medianOf(turns.slice(1)));
  return { title: given.title, itemCount: pair[0].itemCount, request, ours, theirs };
}

function labelOf({ command, depth }: Request): string {
  if (command === "multiget") return `get of ${depth} keys`;
  return depth === 1 ? command : `${command} × ${depth}`;
}

function rowOf({ title, itemCount, request, ours, theirs }: Comparison): string[] {
  return [
    `${title}: ${labelOf(request)}`,
    ...[itemCount, ours.ns, theirs.ns].map(whole),
    (theirs.ns / ours.ns).toFixed(2),
    ...[ours.perSecond, theirs.perSecond].map(whole),
    (ours.perSecond / theirs.perSecond).toFixed(2),
    `${percent(ours.busy)}, ${percent(theirs.busy)}`,
  ];
}

function plotOf(comparisons: readonly Comparison[]): Plot {
  return {
    title: "Beside memcached: right of the line, we are ahead",
    kind: "ratios",
    x: { label: "" },
    y: { label: "Ours ÷ memcached's" },
    points: comparisons
      .filter(({ request }) => !request.isUnfairToMemcached)
      .flatMap(({ title, request, ours, theirs }) => {
        const x = `${title}: ${labelOf(request)}`;
        return [
          { series: "Requests for the same processor time", x, y: theirs.ns / ours.ns },
          { series: "Requests a second", x, y: ours.perSecond / theirs.perSecond },
        ];
      }),
  };
}

/** A full memcached now and then refuses a set, when its own eviction falls behind. The case then starts again. */
async function runCase(given: Case, options: BenchOptions, triesLeft: number = TRIES_MAX): Promise<Comparison[]> {
  const pair = await ComparedServer.pair(given, options);
  try {
    const comparisons: Comparison[] = [];
    for (const compared of pair) await compared.preload();
    for (const request of given.requests) comparisons.push(await compare(pair, given, request, options));
    return comparisons;
  } catch (error) {
    const isTheirs = error instanceof WrongReply && error.port === pair[1].server.port;
    if (!isTheirs || !error.text.includes("out of memory") || triesLeft === 1) throw error;
    console.error(`${given.title}: memcached refused a set, so the case starts again`);
  } finally {
    for (const { server } of pair) await server.dispose();
  }
  return runCase(given, options, triesLeft - 1);
}

export async function requests(options: BenchOptions): Promise<Report> {
  const comparisons: Comparison[] = [];
  for (const name of options.cases) comparisons.push(...(await runCase(CASES[name], options)));
  const method = [
    `${CONNECTIONS} connections; median of ${options.turns} turns of ${scaledSeconds(TURN_SECONDS, options)} s.`,
    "Unless a row says otherwise: one thread, keys of 16 bytes and values of 32.",
    '"× 32" is so many requests pipelined. A ratio above 1 is in our favour.',
  ].join("\n");
  const heading = ["Request", "Items", "Our ns", "memcached's", "Ratio", "Our req/s", "memcached's", "Ratio", "Busy"];
  return { method, rows: [heading, ...comparisons.map(rowOf)], plot: plotOf(comparisons) };
}
