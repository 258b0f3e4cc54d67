import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
/** From the bottom up. */
const LAYERS = ["pmem", "indexes", "store", "protocol", "server", "client", "scripts"];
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

test("imports point down only", () => {
  const local = imports.filter(({ isLocal }) => isLocal);
  assert.ok(local.length > 100);
  const allowed = ({ layer, target }) => LAYERS.slice(0, LAYERS.indexOf(layer) + 1).includes(target.split(path.sep)[0]);
  assert.deepEqual(
    local.filter((entry) => !allowed(entry)),
    [],
  );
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
