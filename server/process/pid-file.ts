/** Writes and removes the file of `-P`. */
import fs from "node:fs";
import { quote } from "../../base/errors.js";
import { removeIfAllowed, systemReason } from "../../base/files.js";

/**
 * Writes the file atomically. On failure it returns the reason, because memcached too keeps serving without the file.
 */
export function writePidFile(path: string): string | undefined {
  const draft = `${path}.${process.pid}.tmp`;
  try {
    if (isSpecial(path)) return `cannot write the pid file ${quote(path)}: it is not an ordinary file`;
    fs.writeFileSync(draft, `${process.pid}\n`, { flag: "wx" });
    fs.renameSync(draft, path);
    return undefined;
  } catch (error) {
    removeIfAllowed(draft);
    return `cannot write the pid file ${quote(path)}: ${systemReason(error)}`;
  }
}

/**
 * Removes the file only if it holds our process id. It may fail, since root may have created it where the user cannot
 * write.
 */
export function removePidFile(path: string | undefined): void {
  try {
    if (path !== undefined && !isSpecial(path) && fs.readFileSync(path, "latin1") === `${process.pid}\n`)
      fs.unlinkSync(path);
  } catch {}
}

/** Such as /dev/null. */
function isSpecial(path: string): boolean {
  return fs.statSync(path, { throwIfNoEntry: false })?.isFile() === false;
}
