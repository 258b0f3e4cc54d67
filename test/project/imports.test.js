import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
/** From the bottom up. A file may import from its own part of a folder, and from the parts before it. */
const ORDER = {
  "": ["base", "pmem", "indexes", "metrics", "store", "protocol", "server", "tools", "client", "scripts"],
  store: [
    ...["sync", "item", "request", "changes", "boxes", "stats", "space", "read", "write", "wal"],
    ...["api", "store", "open", "offline", "start"],
  ],
  server: ["process", "net", "direct", "config", "http", "watchdog", "threads", "startup", "server", "program", "main"],
};
const LAYERS = ORDER[""];
const NETWORK = ["node:net", "node:http", "node:tls", "node:dgram", "fastify"];

const imports = LAYERS.flatMap((layer) =>
  fs
    .readdirSync(path.join(ROOT, layer), { recursive: true })
    .filter((name) => name.endsWith(".ts"))
    .flatMap((name) => {
      const file = path.join(layer, name);
      const source = fs.readFileSync(path.join(ROOT, file), "utf8");
      return [...source.matchAll(/\b(?:from |import |import\()"([^"]+)"/g)].map(([, specifier]) => ({
        file,
        layer,
        target: specifier.startsWith(".") ? path.join(path.dirname(file), specifier) : specifier,
        isLocal: specifier.startsWith("."),
      }));
    }),
);

test("every compiled folder is a layer", () => {
  const [, folders] = fs.readFileSync(path.join(ROOT, "tsconfig.json"), "utf8").match(/"include": (\[.*?\])/s);
  assert.deepEqual(JSON.parse(folders).sort(), LAYERS.toSorted());
});

/** The part of `folder` that a path is in, or undefined if it is outside. */
function partOf(folder, file) {
  const [first] = path.relative(folder, file).split(path.sep);
  return first === ".." ? undefined : first.replace(/\.[jt]s$/, "");
}

for (const [folder, parts] of Object.entries(ORDER)) {
  test(`imports point down only, in ${folder || "the project"}`, () => {
    if (folder) {
      const found = fs.readdirSync(path.join(ROOT, folder)).map((name) => name.replace(/\.ts$/, ""));
      assert.deepEqual(found.sort(), parts.toSorted());
    }
    const inside = imports.filter(
      ({ isLocal, file, target }) => isLocal && partOf(folder, file) && partOf(folder, target),
    );
    assert.ok(inside.length > 100);
    const rank = (file) => parts.indexOf(partOf(folder, file));
    const upward = inside.filter(({ file, target }) => rank(target) === -1 || rank(target) > rank(file));
    // The program's entry runs either the server or a tool.
    const allowed = folder ? [] : ["server/program.ts -> tools/run-tool.js"];
    assert.deepEqual(
      upward.map(({ file, target }) => `${file} -> ${target}`),
      allowed,
    );
  });
}

test("each source file opens with what it is for", () => {
  const files = [...new Set(imports.map(({ file }) => file))];
  const isBare = (file) => !/^((#!|\/\/\/).*\n)?\/\*\*/.test(fs.readFileSync(path.join(ROOT, file), "utf8"));
  assert.deepEqual(files.filter(isBare), []);
});

test("nothing below the server knows of sockets", () => {
  const below = imports.filter(({ layer }) => LAYERS.indexOf(layer) < LAYERS.indexOf("server"));
  assert.deepEqual(
    below.filter(({ target }) => NETWORK.includes(target)),
    [],
  );
});

test("only the registry and the experiments name a particular index of keys", () => {
  const isParticular = (file) => /^indexes\/(?!fbr\/)[^/]+\//.test(file);
  const outsiders = imports.filter(
    ({ file, target }) => isParticular(target) && !isParticular(file) && !file.startsWith("scripts/papers/"),
  );
  assert.deepEqual([...new Set(outsiders.map(({ file }) => file))], ["indexes/registry.ts"]);
});
