import type { Seconds } from "./item.js";

export function unixTime(): Seconds {
  return Math.floor(Date.now() / 1000);
}
