import { spawnSync } from "node:child_process";
import { IS_FULL_RUN } from "./rounds.js";

/** Test options that skip with a reason when something is missing. In CI's full run, the test fails instead. */
export function needs(isThere, what) {
  return { skip: isThere || (process.env.CI && IS_FULL_RUN) ? false : `needs ${what}` };
}

export function needsProgram(name) {
  return needs(spawnSync("sh", ["-c", 'command -v "$0"', name]).status === 0, `the program ${name}`);
}

export const needsLinux = needs(process.platform === "linux", "Linux");
