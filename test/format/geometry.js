/** What no file stores: what follows from a pool's size and index, and where the checksum changes its method. */

import { Bytes } from "../../dist/base/bytes.js";
import { checksum } from "../../dist/base/checksum.js";
import { INDEX_NAMES, loadIndex } from "../../dist/indexes/registry.js";
import { SizeClasses } from "../../dist/pmem/heap/size-classes.js";
import { Geometry } from "../../dist/pmem/layout.js";
import { fileMedium } from "../../dist/pmem/media/file.js";
import { privateHeap } from "../../dist/store/open/recovery.js";

export const GEOMETRY = "geometry.txt";
const MIB = 2 ** 20;
/** On both sides of each size at which a page set gains a level, or the unit doubles. */
const POOL_MIBS = [2, 3, 16, 17, 64, 512, 513, 1024, 1025, 16_384, 16_385, 32_768, 32_769, 65_536, 65_537, 131_072];
/** One for each unit. */
const UNIT_POOL_MIBS = [16_384, 32_768, 65_536, 131_072];
export const GMAC_MIN_BYTES = 32 * 1024;

const spelt = (classes) => classes.map(({ id, blockBytes, spanPages }) => `${id}:${blockBytes}/${spanPages}`).join(" ");

export async function geometryLines() {
  const lines = POOL_MIBS.map((mib) => {
    const { unitShift, pageSetBytes, spanTable, pageNotes, firstHeapPage } = new Geometry(mib * MIB);
    return `${mib} MiB: unit ${2 ** unitShift}, page set of ${pageSetBytes}, span table at ${spanTable}, page notes at ${pageNotes}, heap from page ${firstHeapPage}`;
  });
  for (const mib of UNIT_POOL_MIBS) {
    const geometry = new Geometry(mib * MIB);
    const unit = 2 ** geometry.unitShift;
    lines.push(`unit ${unit}, items: ${spelt(new SizeClasses(unit, []).all.filter(({ isLarge }) => !isLarge))}`);
    for (const name of INDEX_NAMES) {
      const medium = fileMedium([new ArrayBuffer(0)], geometry.unitShift);
      const { classes } = privateHeap(medium, geometry, await loadIndex(name));
      lines.push(`unit ${unit}, nodes of ${name}: ${spelt(classes.nodes)}`);
    }
  }
  const bytes = Bytes.over(Buffer.alloc(GMAC_MIN_BYTES + 1, "stillcached"));
  for (const length of [0, 23, GMAC_MIN_BYTES - 1, GMAC_MIN_BYTES, GMAC_MIN_BYTES + 1])
    lines.push(`checksum of ${length} bytes of "stillcached" repeated, seed 1: ${checksum(bytes, 0, length, 1) >>> 0}`);
  return lines;
}
