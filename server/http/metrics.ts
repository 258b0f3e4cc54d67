/** Builds the text of `/metrics`. */
import { type Metric, Registry } from "prom-client";
import { unixTime } from "../../base/wall-clock.js";
import type { Counters } from "../../metrics/counters.js";
import type { Heartbeats } from "../../metrics/heartbeats.js";
import type { ServerFacts } from "../../protocol/host.js";
import { generalStats } from "../../protocol/stats/general.js";
import { slabReports } from "../../protocol/stats/slabs.js";
import type { Gauges } from "../../store/stats/gauges.js";
import { FAMILIES, type Reading } from "./families.js";

/** The text takes a few milliseconds to build. Above this burst and this rate, a scrape gets the previous text. */
const FRESH_BURST = 20;
const FRESH_PER_SECOND = 4;

/** All that the routes read. None of it needs the lock or a worker. */
export interface Sources {
  readonly facts: ServerFacts;
  readonly counters: Counters;
  readonly gauges: Gauges;
  readonly heartbeats: Heartbeats;
}

export class Metrics {
  private readonly registry: Registry = new Registry();
  private reading: Reading;
  private page: Promise<Buffer> | undefined;
  private allowance: number = FRESH_BURST;
  private scrapedAtMs: number = 0;

  constructor(private readonly sources: Sources) {
    this.reading = this.read();
    // prom-client's metric classes keep their own counts, but ours are in shared memory. A registry needs only `get`.
    for (const { samples, ...family } of FAMILIES) {
      const metric = { ...family, get: (): object => ({ ...family, values: samples(this.reading) }) };
      this.registry.registerMetric(metric as unknown as Metric);
    }
  }

  get contentType(): string {
    return this.registry.contentType;
  }

  scrape(nowMs: number = performance.now()): Promise<Buffer> {
    this.allowance = Math.min(FRESH_BURST, this.allowance + ((nowMs - this.scrapedAtMs) * FRESH_PER_SECOND) / 1000);
    this.scrapedAtMs = nowMs;
    if (this.page !== undefined && this.allowance < 1) return this.page;
    this.allowance--;
    this.reading = this.read();
    this.page = this.registry.metrics().then((text) => Buffer.from(text));
    return this.page;
  }

  private read(): Reading {
    const { facts, counters, gauges, heartbeats } = this.sources;
    const usage = gauges.usage();
    const now = unixTime();
    const stats = generalStats(counters, usage, gauges.boxUsage(), facts, now);
    const slabs = slabReports(gauges, counters, now, facts.startedAt);
    return { stats, slabs, usage, counters, gauges, facts, stuckWorkers: heartbeats.stuckWorkers() };
  }
}
