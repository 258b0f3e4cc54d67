// No systemd runs here, so the unit is read by its checker and acted out by hand.
import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { needsProgram } from "../support/needs.js";
import { scratchFolder } from "../support/scratch.js";
import { launch, MAIN } from "../support/server.js";
import { assertServes, loopbackVariables, ROOT, start, succeed } from "./deployed.js";

const UNIT = fs.readFileSync(path.join(ROOT, "systemd/stillcached.service"), "utf8");
const needsChecker = needsProgram("systemd-analyze");
const words = (key) => [...UNIT.matchAll(new RegExp(`^${key}=(.*)`, "gm"))].flatMap(([, text]) => text.split(" "));

test("systemd-analyze has nothing to say about the unit", needsChecker, async () => {
  const file = path.join(scratchFolder(), "stillcached.service");
  fs.writeFileSync(file, UNIT.replace(/^ExecStart=stillcached/m, `ExecStart="${MAIN}"`));
  const { status, stdout, stderr } = await launch(["systemd-analyze", "verify", file]).exited;
  assert.deepEqual({ status, output: stdout + stderr }, { status: 0, output: "" });
});

test("the unit's filter allows the system calls that the server adds to Node's", needsChecker, async () => {
  const expand = async (name) => {
    if (!name.startsWith("@")) return [name];
    const listing = await succeed(["systemd-analyze", "syscall-filter", name]);
    const members = [...listing.matchAll(/^ +([@\w-]+)$/gm)].map(([, member]) => member);
    return (await Promise.all(members.map(expand))).flat();
  };
  const allowed = (await Promise.all(words("SystemCallFilter").map(expand))).flat();
  const used = ["io_uring_setup", "io_uring_enter", "io_uring_register", "flock", "fallocate", "msync", "mlock"];
  assert.deepEqual(
    used.filter((name) => !allowed.includes(name)),
    [],
  );
});

test("the unit gives up on starts that are refused, even if each first checks the pool for half a minute", () => {
  const number = (key, unit) => Number(words(key)[0]?.match(new RegExp(`^(\\d+)${unit}$`))?.[1]);
  const secondsForEachStart = 30 + number("RestartSec", "ms") / 1000;
  assert.ok(number("StartLimitBurst", "") * secondsForEachStart < number("StartLimitIntervalSec", "s"));
});

test("the unit's command line serves, and keeps its pool in the state directory", async (t) => {
  const state = scratchFolder();
  const folder = path.join(state, ...words("StateDirectory"));
  fs.mkdirSync(folder);
  const own = Object.fromEntries(words("Environment").map((pair) => pair.replace("%S", state).split("=")));
  const env = { ...own, ...(await loopbackVariables()), OPTIONS: "-m 16 -t 1" };
  const [program, ...args] = words("ExecStart").flatMap((word) =>
    word.startsWith("$") ? env[word.slice(1)].split(" ") : word,
  );
  const { bin } = JSON.parse(fs.readFileSync(path.join(ROOT, "package.json"), "utf8"));
  const startUnit = () => start(t, [path.join(ROOT, bin[program]), ...args], { cwd: scratchFolder(), env });

  const first = await startUnit();
  await assertServes(first);
  assert.equal(await first.stop("SIGTERM"), 0);
  assert.equal(fs.statSync(path.join(folder, "stillcached.pool")).size, 16 * 2 ** 20);
  assert.equal(await (await startUnit()).client.get("greeting"), "hello");
});
