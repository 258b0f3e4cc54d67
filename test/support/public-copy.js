import { execFileSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { MAIN } from "./server.js";

/** A copy of the program that any user can read, wherever the project lies. */
export function publicCopy(t) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "stillcached-public-"));
  t.after(() => fs.rmSync(folder, { recursive: true }));
  const root = path.resolve(MAIN, "../../..");
  execFileSync("cp", ["-rL", ...["dist", "node_modules", "package.json"].map((name) => path.join(root, name)), folder]);
  execFileSync("chmod", ["-R", "a+rX", folder]);
  return folder;
}
