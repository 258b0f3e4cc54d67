import { execFileSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { MAIN } from "./server.js";

const ROOT = path.resolve(MAIN, "../../..");

/** The installed packages that are not only for development. Each brings the packages that are nested in it. */
function runtimePackages() {
  const { packages } = JSON.parse(fs.readFileSync(path.join(ROOT, "package-lock.json"), "utf8"));
  return Object.keys(packages).filter(
    (name) => name.lastIndexOf("node_modules/") === 0 && !packages[name].dev && fs.existsSync(path.join(ROOT, name)),
  );
}

/** A copy of the program that any user can read, wherever the project lies. */
export function publicCopy(t) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), "stillcached-public-"));
  t.after(() => fs.rmSync(folder, { recursive: true }));
  execFileSync("cp", ["-rL", "--parents", "dist", "package.json", ...runtimePackages(), folder], { cwd: ROOT });
  execFileSync("chmod", ["-R", "a+rX", folder]);
  return folder;
}
