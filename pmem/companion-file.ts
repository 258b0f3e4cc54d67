import fs from "node:fs";
import { explainingFailure, openOwnFile, preallocate } from "./files.js";
import { type Mapping, mapShared } from "./mapping.js";
import type { Length } from "./units.js";

/**
 * Maps a file of volatile state beside the pool, creating it if need be. The file keeps its inode and never shrinks,
 * because another process may have it mapped. The caller holds the pool's lock.
 */
export function mapCompanion(path: string, length: Length): Mapping {
  return explainingFailure(path, () => {
    const fd = openOwnFile(path);
    try {
      preallocate(fd, path, length);
      return mapShared(fd, length);
    } finally {
      fs.closeSync(fd);
    }
  });
}
