/**
 * The build's last step: bundles a worker thread's modules into dist/server/bundle. It changes no code.
 *
 * Between modules, V8 loads and checks every imported function and constant at each use, even where it inlines. Within one
 * file it treats them as constants. So all that every worker needs is one file. Each index and each transport is a file of its
 * own, and is loaded only if it is used. Source maps lead from each file to the TypeScript.
 */
import fs from "node:fs";
import { fileURLToPath } from "node:url";
import { type ManualChunkMeta, type RollupLog, rollup, type SourceDescription } from "rollup";

const inDist = (name: string): string => fileURLToPath(new URL(`../${name}`, import.meta.url));

const WORKER: string = inDist("server/threads/worker.js");
const FOLDER: string = inDist("server/bundle");

function withSourceMap(file: string): SourceDescription {
  return { code: fs.readFileSync(file, "utf8"), map: fs.readFileSync(`${file}.map`, "utf8") };
}

/** A manual chunk takes its modules' imports with it. */
function chunkOf(id: string, { getModuleInfo }: ManualChunkMeta): string | undefined {
  return getModuleInfo(WORKER)?.importedIds.includes(id) ? "core" : undefined;
}

const modules = await rollup({
  // The tests of races between threads use the other two, so that they run the code that the server runs.
  input: { worker: WORKER, attach: inDist("store/open/attach.js"), counters: inDist("metrics/counters.js") },
  external: (id: string): boolean => !/^[./]/.test(id),
  plugins: [{ name: "source maps", load: withSourceMap }],
  onwarn({ message }: RollupLog): never {
    throw new Error(message);
  },
});
const { output } = await modules.write({
  dir: FOLDER,
  format: "cjs",
  entryFileNames: "[name].cjs",
  chunkFileNames: "[name].cjs",
  manualChunks: chunkOf,
  dynamicImportInCjs: false,
  hoistTransitiveImports: false,
  sourcemap: true,
  sourcemapExcludeSources: true,
});
// An older build's files must not be shipped.
const written: Set<string> = new Set(output.map(({ fileName }) => fileName));
for (const name of fs.readdirSync(FOLDER)) if (!written.has(name)) fs.rmSync(`${FOLDER}/${name}`);
