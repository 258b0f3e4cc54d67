import fs from "node:fs";
import { quote } from "../../base/errors.js";
import { removeIfAllowed, systemReason } from "../../base/files.js";

/** A reader sees the whole number or none. Returns why it could not be written, if so: memcached serves on without it. */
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

/** Root may have made it where the user cannot remove it. Leaves alone a file that is not the one we wrote. */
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
