import { spawnSync } from "node:child_process";

/** Test options that skip with a reason when something is missing, except in CI, where the test then fails. */
export function needs(isThere, what) {
  return { skip: isThere || process.env.CI ? false : `needs ${what}` };
}

export function needsProgram(name) {
  return needs(spawnSync("sh", ["-c", 'command -v "$0"', name]).status === 0, `the program ${name}`);
}

export const needsLinux = needs(process.platform === "linux", "Linux");
