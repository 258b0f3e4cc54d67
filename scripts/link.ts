/**
 * The build's last step: makes one function of a worker thread's modules, in which V8 can fold what never changes.
 *
 * - Between modules, it loads and checks every function and constant at each use, even where it inlines.
 * - In a method, it loads and checks `this` and its fields again after each store. In a closure that is made only once
 *   they are constants. So the methods of a class that is tagged `@singleton` become arrow functions.
 *
 * Each makes a pipelined request about an eighth cheaper. Neither changes what the code means.
 */
import { fileURLToPath } from "node:url";
import { type AstNodeLocation, type ProgramNode, type RollupLog, rollup, type TransformPluginContext } from "rollup";
import { invariant } from "../base/errors.js";

type Insertion = readonly [at: number, text: string];

const inServer = (name: string): string => fileURLToPath(new URL(`../server/${name}`, import.meta.url));

/** What is linked is loaded at once, and only the `net` transport needs these. It runs the modules as they are. */
const LEFT_OUT: readonly string[] = [inServer("net/transports/net.js"), inServer("net/tls/terminator.js")];

/** The parser gives every node a place, which its types leave out. */
const placeOf = (node: object): AstNodeLocation => node as AstNodeLocation;

const singletonNames: Set<string> = new Set();

/** What turns `name(…) {…}` into `name = (…) => {…};` in each singleton. */
function* arrowInsertions(code: string, program: ProgramNode): Generator<Insertion> {
  let previousEnd = 0;
  for (const statement of program.body) {
    const isTagged = code.slice(previousEnd, placeOf(statement).start).includes("@singleton");
    previousEnd = placeOf(statement).end;
    if (!isTagged) continue;
    const tagged = statement.type === "ExportNamedDeclaration" ? statement.declaration : statement;
    invariant(tagged?.type === "ClassDeclaration" && !tagged.superClass, "a singleton is a class that extends none");
    if (tagged.id !== null) singletonNames.add(tagged.id.name);
    for (const member of tagged.body.body) {
      if (member.type !== "MethodDefinition" || member.kind !== "method" || member.static) continue;
      if (member.value.generator || member.value.async) continue;
      yield [placeOf(member.key).end, " = "];
      yield [placeOf(member.value.body).start, "=> "];
      yield [placeOf(member).end, ";"];
    }
  }
}

function closeOverSingletons(this: TransformPluginContext, code: string): string {
  const insertions = [...arrowInsertions(code, this.parse(code))];
  return insertions.reduceRight((text, [at, inserted]) => text.slice(0, at) + inserted + text.slice(at), code);
}

const modules = await rollup({
  input: inServer("threads/worker.js"),
  external: (id: string): boolean => !/^[./]/.test(id) || LEFT_OUT.includes(id),
  plugins: [{ name: "singletons", transform: closeOverSingletons }],
  onwarn({ message }: RollupLog): never {
    throw new Error(message);
  },
});
const { output } = await modules.write({
  file: inServer("threads/worker.linked.cjs"),
  format: "cjs",
  inlineDynamicImports: true,
});
for (const [, base] of output[0].code.matchAll(/\bextends (\w+)/g)) {
  invariant(!singletonNames.has(base), `${base} is a singleton, whose closures would hide a subclass's methods`);
}
