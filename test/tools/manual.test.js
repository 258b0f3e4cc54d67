import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { Client } from "../support/client.js";
import { needsMemcached, startMemcached } from "../support/memcached.js";
import { needsProgram } from "../support/needs.js";
import { scratchFolder } from "../support/scratch.js";
import { launch, MAIN, serve } from "../support/server.js";
import { shell } from "./kit.js";

const blocksOf = (page, language) =>
  Array.from(
    fs
      .readFileSync(new URL(`../../docs/${page}`, import.meta.url), "utf8")
      .matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, "gs")),
    ([, block]) => block,
  );

for (const topic of ["keys", "boxes"]) {
  test(`the conversations in the page on ${topic} are true`, async (t) => {
    const { client } = await serve(t);
    const lines = blocksOf(`reference/${topic}.md`, "memcached").join("").trimEnd().split("\n");
    assert.ok(lines.length > 15);
    // A box cursor differs from pool to pool.
    const cursors = new Map();
    for (const line of lines) {
      if (line.startsWith("> ")) {
        client.send(`${line.slice(2).replace(/(?<=cursor=)\S+/, (shown) => cursors.get(shown) ?? shown)}\r\n`);
      } else if (topic === "boxes" && line.startsWith("NEXT ")) {
        cursors.set(line.slice("NEXT ".length), (await client.line()).match(/^NEXT (\S+)$/)[1]);
      } else assert.equal(await client.line(), line);
    }
  });
}

test("the examples in the page on tools run, and print what it shows", needsMemcached, async (t) => {
  const [folder, old, next] = [scratchFolder(), await startMemcached(t), await serve(t)];
  const server = await serve(t, [], { pool: path.join(folder, "cache.pool") });
  for (const client of [server.client, await Client.connect(old)])
    for (const key of ["a", "b", "c"]) await client.set(key, "value");
  await server.stop("SIGTERM");
  const examples = blocksOf("operate/tools.md", "console").flatMap((block) => block.split(/^\$ /m).slice(1));
  assert.ok(examples.length >= 7);
  for (const [command, ...expected] of examples.map((example) => example.trimEnd().split("\n"))) {
    const line = command.replace("old:11211", `127.0.0.1:${old}`).replace("new:11211", `127.0.0.1:${next.port}`);
    const { status, stdout, stderr } = await shell(line, folder);
    assert.deepEqual([status, (stdout + stderr).trimEnd().split("\n").sort()], [0, expected.sort()], command);
  }
});

test("on a terminal, long work shows a bar", needsProgram("script"), async (t) => {
  const server = await serve(t);
  await server.client.set("key", "value");
  await server.stop("SIGTERM");
  const { stdout } = await launch(["script", "-qec", `${MAIN} check ${server.pool}`, "/dev/null"]).exited;
  assert.match(stdout, /checking .*% · \d of 1 items.*is sound/s);
});
