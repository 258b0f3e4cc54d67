/** The status page's script: it fetches /metrics every second and updates the page. */
import { Chart } from "./chart.js";
import { type Interval, intervalBetween, NO_INTERVAL, Scrape } from "./exposition.js";
import { duration, percent, whole } from "./format.js";
import { element, showFacts, showState } from "./view.js";

const POLL_MS = 1000;
const TIMEOUT_MS = 3000;
/** This many points fill a chart, so a longer gap, as in a hidden tab, needs no more. */
const STEPS_MAX = 121;

const charts: Record<keyof Interval, Chart> = {
  hitRatio: new Chart(element("hit-ratio"), percent, 1),
  requestsPerSecond: new Chart(element("requests"), whole),
  slowSeconds: new Chart(element("latency"), duration),
};

async function scrape(): Promise<Scrape | undefined> {
  try {
    // Relative, so that the page also works under a proxy's prefix.
    const response = await fetch("metrics", { signal: AbortSignal.timeout(TIMEOUT_MS) });
    const answer = new Scrape(await response.text(), performance.now());
    return answer.all("stillcached_info").length > 0 ? answer : undefined;
  } catch {
    return undefined;
  }
}

let previous: Scrape | undefined;
let answeredAt: Date | undefined;
let chartedToMs: number = performance.now() - POLL_MS;

for (;;) {
  const current = await scrape();
  const interval = previous && current ? intervalBetween(previous, current) : NO_INTERVAL;
  const steps = Math.max(1, Math.round((performance.now() - chartedToMs) / POLL_MS));
  chartedToMs += steps * POLL_MS;
  for (const [figure, chart] of Object.entries(charts) as [keyof Interval, Chart][]) {
    for (let step = 0; step < Math.min(steps, STEPS_MAX); step++) chart.add(interval[figure]);
  }
  previous = current;
  if (current === undefined) {
    showState(
      "gone",
      answeredAt ? `No answer since ${answeredAt.toLocaleTimeString()}. These figures are from then.` : "No answer",
    );
  } else {
    const stuck = current.sum("stillcached_stuck_workers");
    answeredAt = new Date();
    showFacts(current);
    showState(stuck > 0 ? "stuck" : "live", stuck > 0 ? `Stuck worker threads: ${stuck}` : "Serving");
  }
  await new Promise((resolve) => setTimeout(resolve, chartedToMs + POLL_MS - performance.now()));
}
