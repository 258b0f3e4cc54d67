import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { needs, needsProgram } from "../support/needs.js";
import { scratchFolder } from "../support/scratch.js";
import { assertServes, loopbackVariables, ROOT, start, succeed } from "./deployed.js";

const needsCheckout = fs.existsSync(path.join(ROOT, ".git")) ? needsProgram("git") : needs(false, "a git checkout");

/** The tracked files as they are now. Packing builds, which here would rewrite dist/ under the other tests. */
async function copyOfProject() {
  const copy = scratchFolder();
  for (const file of (await succeed(["git", "ls-files", "-z"], ROOT)).split("\0")) {
    if (file && fs.existsSync(path.join(ROOT, file))) fs.cpSync(path.join(ROOT, file), path.join(copy, file));
  }
  return copy;
}

async function assertInstalls(t, source) {
  const cwd = scratchFolder();
  fs.writeFileSync(path.join(cwd, "package.json"), "{}");
  await succeed(["npm", "install", source], cwd);
  assert.ok(!fs.existsSync(path.join(cwd, "node_modules/typescript")));
  const command = [path.join(cwd, "node_modules/.bin/stillcached"), "-t", "1"];
  await assertServes(await start(t, command, { cwd, env: await loopbackVariables() }));
}

test("the tarball holds only what the server needs, and serves once installed", needsCheckout, async (t) => {
  const copy = await copyOfProject();
  fs.symlinkSync(path.join(ROOT, "node_modules"), path.join(copy, "node_modules"));
  const [{ filename, files }] = Object.values(JSON.parse(await succeed(["npm", "pack", "--json"], copy)));
  const isCode = (file) => /^dist\/(pmem|indexes|store|protocol|server)\/.*\.js$/.test(file);
  const others = files.map((file) => file.path).filter((file) => !isCode(file) && !file.startsWith("LICENSE"));
  assert.deepEqual(others.sort(), [
    "README.md",
    "package.json",
    "server/http/status/index.html",
    "server/http/status/style.css",
    "systemd/stillcached.service",
  ]);
  await assertInstalls(t, path.join(copy, filename));
});

test("installed from a git URL, it builds itself and serves", needsCheckout, async (t) => {
  const copy = await copyOfProject();
  const git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"];
  await succeed([...git, "init"], copy);
  await succeed([...git, "add", "."], copy);
  await succeed([...git, "commit", "-m", "Copy the project"], copy);
  await assertInstalls(t, `git+${pathToFileURL(copy)}`);
});
