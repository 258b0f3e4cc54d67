/** Builds PromQL queries. Each is limited to the servers that are selected in the dashboard. */

/** The job label excludes any memcached that the same Prometheus scrapes, whose metrics have the same names. */
export const JOB: string = 'job="stillcached"';

export function series(metric: string, ...matchers: string[]): string {
  return `${metric}{${[JOB, 'instance=~"$instance"', ...matchers].join(", ")}}`;
}

export function rate(metric: string, ...matchers: string[]): string {
  return `rate(${series(metric, ...matchers)}[$__rate_interval])`;
}

export function sum(expression: string, ...labels: string[]): string {
  return labels.length === 0 ? `sum(${expression})` : `sum by (${labels.join(", ")}) (${expression})`;
}

export function commands(...matchers: string[]): string {
  return rate("memcached_commands_total", ...matchers);
}

/** A server without gets has no ratio: the comparison drops it, where the division would give NaN. */
export function hitRatio(...labels: string[]): string {
  const gets = 'command="get"';
  return `${sum(commands(gets, 'status="hit"'), ...labels)} / (${sum(commands(gets), ...labels)} > 0)`;
}

/** The comparison drops the NaN of a command that nobody sends. */
export function latency(quantile: number, ...labels: string[]): string {
  const buckets = sum(rate("stillcached_command_duration_seconds_bucket"), "le", ...labels);
  return `histogram_quantile(${quantile}, ${buckets}) > 0`;
}
