/** The system's time, in whole seconds. */
import type { Seconds } from "./units.js";

export function unixTime(): Seconds {
  return Math.floor(Date.now() / 1000);
}
