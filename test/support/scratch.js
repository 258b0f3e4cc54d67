import { createHash } from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";

const folder = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), "stillcached-test-")));
process.on("exit", () => fs.rmSync(folder, { recursive: true, force: true }));

/** A new, empty folder that goes when the tests end. */
export function scratchFolder() {
  return fs.mkdtempSync(path.join(folder, "t"));
}

export function scratchPool() {
  return path.join(scratchFolder(), "cache.pool");
}

export function scratchFile(content) {
  const file = path.join(scratchFolder(), "file");
  fs.writeFileSync(file, content);
  return file;
}

/** The name and content of every file in a folder. */
export function snapshot(directory) {
  const files = fs.readdirSync(directory, { withFileTypes: true }).filter((entry) => entry.isFile());
  return files.map(({ name }) => [
    name,
    createHash("sha1")
      .update(fs.readFileSync(path.join(directory, name)))
      .digest("hex"),
  ]);
}

export function patchFile(file, offset, bytes) {
  const fd = fs.openSync(file, "r+");
  fs.writeSync(fd, Buffer.from(bytes), 0, bytes.length, offset);
  fs.closeSync(fd);
}
