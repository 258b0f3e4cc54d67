/**
 * The build's last step: joins the modules of a worker thread into one function. Between modules V8 loads and checks
 * every function and constant at each use, even where it inlines. Within one function it folds them, which makes a
 * pipelined request an eighth cheaper.
 */
import { fileURLToPath } from "node:url";
import { type RollupLog, rollup } from "rollup";

const inServer = (name: string): string => fileURLToPath(new URL(`../server/${name}`, import.meta.url));

/** What is linked is loaded at once, and only the `net` transport needs these. It runs the modules as they are. */
const LEFT_OUT: readonly string[] = [inServer("transports/net.js"), inServer("tls/terminator.js")];

const modules = await rollup({
  input: inServer("worker.js"),
  external: (id: string): boolean => !/^[./]/.test(id) || LEFT_OUT.includes(id),
  onwarn({ message }: RollupLog): never {
    throw new Error(message);
  },
});
await modules.write({ file: inServer("worker.linked.cjs"), format: "cjs", inlineDynamicImports: true });
