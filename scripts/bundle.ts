/**
 * The build's last step: bundles the modules of the main thread, the watchdog and a worker into dist/server/bundle. It
 * changes no code, and leaves out the comments. Source maps lead from each file to the TypeScript.
 *
 * Between modules, V8 loads and checks every imported function and constant at each use, even where it inlines. Within one
 * file it treats them as constants. So all that every worker needs is one file. A few CommonJS files also load
 * faster than many modules. What is imported dynamically, such as an index or a transport, is a file of its own.
 *
 * The folder is as deep as server/process, so a relative URL in such a module holds in its bundle too.
 */
import fs from "node:fs";
import { fileURLToPath } from "node:url";
import { type ManualChunkMeta, type RollupLog, rollup, type SourceDescription } from "rollup";
import { withoutComments } from "./without-comments.js";

const inDist = (name: string): string => fileURLToPath(new URL(`../${name}`, import.meta.url));

const FOLDER: string = inDist("server/bundle");

interface Bundle {
  /** Begins the name of each of its files. */
  readonly prefix: string;
  readonly input: Record<string, string>;
  /** All that this module imports becomes one file. */
  readonly core?: string;
}

const BUNDLES: readonly Bundle[] = [
  { prefix: "main-", input: { program: inDist("server/program.js") } },
  { prefix: "watchdog-", input: { thread: inDist("server/watchdog/watchdog-thread.js") } },
  {
    prefix: "",
    // The tests of races between threads use the other two, so that they run the code that the server runs.
    input: {
      worker: inDist("server/threads/worker.js"),
      attach: inDist("store/open/attach.js"),
      counters: inDist("metrics/counters.js"),
    },
    core: inDist("server/threads/worker.js"),
  },
];

function load(file: string): SourceDescription {
  return { code: withoutComments(fs.readFileSync(file, "utf8")), map: fs.readFileSync(`${file}.map`, "utf8") };
}

/** Returns the names of the files. */
async function write({ prefix, input, core }: Bundle): Promise<string[]> {
  const modules = await rollup({
    input,
    external: (id: string): boolean => !/^[./]/.test(id),
    plugins: [{ name: "source maps", load }],
    onwarn({ message }: RollupLog): never {
      throw new Error(message);
    },
  });
  const { output } = await modules.write({
    dir: FOLDER,
    format: "cjs",
    entryFileNames: `${prefix}[name].cjs`,
    chunkFileNames: `${prefix}[name].cjs`,
    // A manual chunk takes its modules' imports with it.
    manualChunks: (id: string, { getModuleInfo }: ManualChunkMeta): string | undefined =>
      core !== undefined && getModuleInfo(core)?.importedIds.includes(id) ? "core" : undefined,
    dynamicImportInCjs: false,
    hoistTransitiveImports: false,
    sourcemap: true,
    sourcemapExcludeSources: true,
  });
  return output.map(({ fileName }) => fileName);
}

const written: Set<string> = new Set((await Promise.all(BUNDLES.map(write))).flat());
// An older build's files must not be shipped.
for (const name of fs.readdirSync(FOLDER)) if (!written.has(name)) fs.rmSync(`${FOLDER}/${name}`);
