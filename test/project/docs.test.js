import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { helpText } from "../../dist/server/config/help.js";

const ROOT = new URL("../../", import.meta.url);
const PAGES = [
  "README.md",
  ...fs
    .readdirSync(new URL("docs", ROOT), { recursive: true })
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];
const read = (page) => fs.readFileSync(new URL(page, ROOT), "utf8");

test("every link in the docs leads to a file", () => {
  const links = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\(([^)#:]+)[)#]/g)].map(([, target]) => new URL(target, new URL(page, ROOT))),
  );
  assert.ok(links.length > 10);
  assert.deepEqual(links.filter((link) => !fs.existsSync(link)).map(String), []);
});

test("every flag in the help is in the docs", () => {
  const flags = [...helpText().matchAll(/^ {2}(?:(-\w), | {4})(--[\w-]+)/gm)].map(([, short, long]) => short ?? long);
  assert.ok(flags.length > 10);
  assert.deepEqual(
    flags.filter((flag) => !read("docs/reference/flags.md").includes(`\`${flag}`)),
    [],
  );
});
