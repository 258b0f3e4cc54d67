/**
 * A sample is a folder, `v<version>/<name>/`, of files that a release wrote, each compressed with Brotli. Beside them,
 * `expected.json` says what they hold. Its keys and values have one character for each byte.
 */
import fs from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";
import zlib from "node:zlib";

export const SAMPLES_FOLDER = fileURLToPath(new URL(".", import.meta.url));
export const EXPECTED = "expected.json";
const PACKED = ".br";
/** On a pool, the highest quality is several times slower, and its result is larger. */
const QUALITY = { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 10 } };
const VERSION_AT = 8;

/** A pool, a segment of the log and a dump all have it after their magic. */
export function versionOf(file) {
  return fs.readFileSync(file).readUInt32LE(VERSION_AT);
}

export function allSamples() {
  const foldersIn = (folder) =>
    fs.readdirSync(folder, { withFileTypes: true }).flatMap((entry) => (entry.isDirectory() ? [entry.name] : []));
  return foldersIn(SAMPLES_FOLDER).flatMap((set) =>
    foldersIn(path.join(SAMPLES_FOLDER, set)).map((name) => ({
      name,
      version: Number(set.slice(1)),
      folder: path.join(SAMPLES_FOLDER, set, name),
    })),
  );
}

/** Throws if the sample exists. */
export function pack(files, sampleFolder) {
  const packed = files.map((file) => [
    path.basename(file) + PACKED,
    zlib.brotliCompressSync(fs.readFileSync(file), QUALITY),
  ]);
  fs.mkdirSync(sampleFolder);
  for (const [name, bytes] of packed) fs.writeFileSync(path.join(sampleFolder, name), bytes);
}

/** Returns what the sample should hold. */
export function unpack(sampleFolder, folder) {
  for (const name of fs.readdirSync(sampleFolder)) {
    const bytes = zlib.brotliDecompressSync(fs.readFileSync(path.join(sampleFolder, name)));
    fs.writeFileSync(path.join(folder, path.basename(name, PACKED)), bytes);
  }
  return JSON.parse(fs.readFileSync(path.join(folder, EXPECTED), "utf8"));
}
