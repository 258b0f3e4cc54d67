import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { scratchFolder } from "../support/scratch.js";
import { launch, serve } from "../support/server.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const PAGE = fs.readFileSync(`${ROOT}/docs/reference/client.md`, "utf8");
const EXAMPLES = Array.from(PAGE.matchAll(/```js\n(.*?)```/gs), ([, code]) => code);

test("the page on the client has examples", () => assert.ok(EXAMPLES.length >= 4));

for (const [nth, example] of EXAMPLES.entries()) {
  test(`example ${nth + 1} prints what its comments show`, async (t) => {
    const cwd = scratchFolder();
    const { port } = await serve(t, [], { pool: `${cwd}/stillcached.pool` });
    fs.mkdirSync(`${cwd}/node_modules`);
    fs.symlinkSync(ROOT, `${cwd}/node_modules/stillcached`);
    // Whatever port an example names or implies, it gets that of this test's server.
    const code = example.replaceAll("connect(", "connectHere(");
    fs.writeFileSync(
      `${cwd}/example.mjs`,
      `const connectHere = (given) => connect({ ...given, port: ${port}, timeout: 60_000 });\n${code}`,
    );
    const { status, stdout, stderr } = await launch([process.execPath, "example.mjs"], { cwd }).exited;
    const shown = Array.from(example.matchAll(/console\.log\(.*; \/\/ (.*\n)/g), ([, line]) => line).join("");
    assert.deepEqual([status, stderr, stdout], [0, "", shown]);
  });
}
