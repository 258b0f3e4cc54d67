/** Formats numbers for the status page. */

export const NOTHING = "–";

export function whole(value: number): string {
  return Math.round(value).toLocaleString("en-US");
}

export function percent(share: number): string {
  return `${Number((100 * share).toFixed(1))}%`;
}

export function bytes(count: number): string {
  return scaled(count, 1024, ["B", "KiB", "MiB", "GiB"]);
}

export function duration(seconds: number): string {
  return scaled(seconds * 1e6, 1000, ["µs", "ms", "s"]);
}

export function age(seconds: number): string {
  const [minutes, hours, days] = [60, 3600, 86_400].map((unit) => Math.floor(seconds / unit));
  if (days > 0) return `${days} d ${hours % 24} h`;
  if (hours > 0) return `${hours} h ${minutes % 60} min`;
  return minutes > 0 ? `${minutes} min` : `${Math.floor(seconds)} s`;
}

function scaled(value: number, step: number, [unit, ...larger]: readonly string[]): string {
  if (value >= step && larger.length > 0) return scaled(value / step, step, larger);
  return `${value >= 100 ? Math.round(value) : Number(value.toFixed(1))} ${unit}`;
}
