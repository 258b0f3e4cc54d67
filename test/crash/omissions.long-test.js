// The simulator must be able to fail: each flush and each fence in the product is left out in turn.
import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { REBALANCINGS } from "../support/boxes.js";
import { TREE_SCENARIOS } from "./box-scenarios.js";
import { creation, SCENARIOS, splitsAndMerges } from "./scenarios.js";

const DIST = new URL("../../dist/", import.meta.url);
const SEEDS_MAX = 30;
const CALL = /\.(flush|fence)\(/;

/** Every call of a medium's flush or fence, as file and line. */
const sites = ["pmem", "indexes", "store"]
  .flatMap((layer) => fs.readdirSync(new URL(layer, DIST), { recursive: true }).map((name) => `${layer}/${name}`))
  .filter((file) => file.endsWith(".js") && !file.startsWith("pmem/media/"))
  .flatMap((file) =>
    fs
      .readFileSync(new URL(file, DIST), "utf8")
      .split("\n")
      .flatMap((text, nth) =>
        /medium\.(flush|fence)\(/.test(text) ? [{ file, line: nth + 1, text: text.trim() }] : [],
      ),
  );

/** The file and line that called `method`, past any wrapper of the tests'. */
function callerOf(method) {
  const { prepareStackTrace, stackTraceLimit } = Error;
  Object.assign(Error, { prepareStackTrace: (_, frames) => frames, stackTraceLimit: 2 });
  const holder = {};
  Error.captureStackTrace(holder, method);
  const frame = holder.stack.find((each) => each.getFileName().startsWith(DIST.href));
  Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  return frame && `${frame.getFileName().slice(DIST.href.length)}:${frame.getLineNumber()}`;
}

/** Those likeliest to need the file's flushes, to keep this quick. */
function scenariosFor(file) {
  const { "a kill, and then the loss of power": kill, "keys that come and go": churn, ...rest } = SCENARIOS;
  const { "a killed touch or claim, and then the loss of power": killedTouch, ...others } = rest;
  const tree = TREE_SCENARIOS["every change to a tree"];
  if (file.startsWith("indexes/fbr/")) return [tree];
  if (/btree\/(editor|separators)/.test(file)) return [splitsAndMerges];
  if (file === "pmem/header.js") return [creation];
  if (file === "pmem/medium.js") return [kill, ...Object.values(others).slice(0, 1)];
  if (/^(pmem\/heap|store\/open\/recovery)/.test(file)) return [killedTouch, kill, tree];
  return file.startsWith("indexes/") ? [churn, ...Object.values(others).slice(1, 3)] : Object.values(others);
}

function indexFor(file) {
  if (file.startsWith("indexes/baselines/btree/")) return file.includes("appended") ? "nvtree" : "wbtree";
  if (file.startsWith("indexes/art/")) return "woart";
  if (file.startsWith("indexes/baselines/hash/")) return "level";
  return file.match(/^indexes\/(cceh|canrt)\//)?.[1] ?? "wort";
}

test("the flushes and fences were found", () => assert.ok(sites.length > 25));

for (const { file, line, text } of sites) {
  test(`a crash is caught without ${file}: ${text}`, async () => {
    const name = text.match(CALL)[1];
    let omissions = 0;
    const prepareMedium = (medium) => {
      const original = medium[name].bind(medium);
      medium[name] = function omitting(...args) {
        if (callerOf(omitting) === `${file}:${line}`) omissions++;
        else original(...args);
      };
    };
    for (let seed = 1; seed <= SEEDS_MAX; seed++) {
      for (const scenario of scenariosFor(file)) {
        const setup = { indexName: indexFor(file), rebalancing: REBALANCINGS[(seed - 1) % 2], seed, prepareMedium };
        const failure = await scenario(setup).then(
          () => undefined,
          (error) => error,
        );
        if (failure) return assert.ok(omissions > 0, failure);
      }
    }
    assert.fail(`nothing failed, with ${omissions} omissions`);
  });
}
