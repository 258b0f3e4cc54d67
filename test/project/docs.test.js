import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { helpText } from "../../dist/server/config/help.js";

const ROOT = new URL("../../", import.meta.url);
const PAGES = [
  "README.md",
  "CONTRIBUTING.md",
  ...fs
    .readdirSync(new URL("docs", ROOT), { recursive: true })
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];
const OPERATOR_PAGES = PAGES.filter((page) => /^docs\/(start|deploy|operate)\//.test(page));
const OPERATOR_WORDS_MAX = 12_000;
const read = (page) => fs.readFileSync(new URL(page, ROOT), "utf8");

test("every link in the docs leads to a file", () => {
  const links = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\(([^)#:]+)[)#]/g)].map(([, target]) => new URL(target, new URL(page, ROOT))),
  );
  assert.ok(links.length > 10);
  assert.deepEqual(links.filter((link) => !fs.existsSync(link)).map(String), []);
});

/** The anchors that GitHub makes from a page's headings. */
function anchorsOf(page) {
  const headings = read(page)
    .replace(/^```.*?^```/gms, "")
    .match(/(?<=^#+ ).*/gm);
  return headings.map(
    (heading) =>
      `#${heading
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-")}`,
  );
}

test("every link to a section leads to a heading", () => {
  const links = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\(([^):]*#[^)]+)\)/g)].map(([, target]) => new URL(target, new URL(page, ROOT))),
  );
  assert.ok(links.length > 10);
  assert.deepEqual(links.filter((link) => !anchorsOf(link).includes(link.hash)).map(String), []);
});

test("the README links to every page", () => {
  const unlisted = PAGES.filter((page) => page !== "README.md" && !read("README.md").includes(`](${page})`));
  assert.deepEqual(unlisted, []);
});

test("an operator's pages have at most 12,000 words", () => {
  assert.ok(OPERATOR_PAGES.length > 5);
  const words = OPERATOR_PAGES.flatMap((page) => read(page).match(/\S+/g)).length;
  assert.ok(words <= OPERATOR_WORDS_MAX, `they have ${words}; move rare cases to docs/reference`);
});

test("every flag in the help is in the docs", () => {
  const flags = [...helpText().matchAll(/^ {2}(?:(-\w), | {4})(--[\w-]+)/gm)].map(([, short, long]) => short ?? long);
  assert.ok(flags.length > 10);
  assert.deepEqual(
    flags.filter((flag) => !read("docs/reference/flags.md").includes(`\`${flag}`)),
    [],
  );
});
