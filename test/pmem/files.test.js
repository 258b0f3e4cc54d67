// What other file systems, C libraries and users are documented to answer.
import assert from "node:assert/strict";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { test } from "node:test";
import { explainingFailure, freeBytes, inheritAccess, syncFolder } from "../../dist/base/files.js";
import { libc, SystemError } from "../../dist/base/libc.js";
import { dropLog, logBufferPath, logPaths } from "../../dist/store/wal/segments.js";
import { needsLinux } from "../support/needs.js";
import { scratchFile, scratchFolder, scratchPool } from "../support/scratch.js";

const { EDQUOT, EINVAL, EIO, EOPNOTSUPP } = os.constants.errno;
const failWith = (errno) => () => {
  throw new SystemError("call", errno);
};

test("a full quota is named and has its remedy, although Node does not know the error", () => {
  assert.equal(new SystemError("fallocate", EDQUOT).code, "EDQUOT");
  const nodes = Object.assign(new Error("unknown error"), { code: "UNKNOWN", errno: -EDQUOT });
  for (const work of [failWith(EDQUOT), () => assert.fail(nodes)]) {
    assert.throws(() => explainingFailure("pool", work), { reason: /quota exceeded$/, remedy: /^free some space/ });
  }
});

test("root's reserve of the disk is not counted while it acts as the user of -u", (t) => {
  t.mock.method(fs, "statfsSync", () => ({ blocks: 100, bfree: 7, bavail: 2, bsize: 1000 }));
  t.mock.method(process, "getuid", () => 0);
  const freeFor = (uid) => {
    t.mock.method(process, "geteuid", () => uid, { times: 1 });
    return freeBytes("pool");
  };
  assert.deepEqual([0, 1000].map(freeFor), [7000, 2000]);
});

test("where posix_fallocate is not supported, zeros are written", needsLinux, async (t) => {
  const func = libc.func.bind(libc);
  const value = (prototype) => (/posix_fallocate/.test(prototype) ? () => EOPNOTSUPP : func(prototype));
  Object.defineProperty(libc, "func", { value, configurable: true });
  t.after(() => Reflect.deleteProperty(libc, "func"));
  const { preallocate } = await import("../../dist/base/files.js?unsupported");
  const file = scratchFile("kept");
  const fd = fs.openSync(file, "r+");
  t.after(() => fs.closeSync(fd));
  preallocate(fd, file, 1_500_000);
  assert.ok(fs.readFileSync(file, "latin1") === "kept".padEnd(1_500_000, "\0"));
});

test("a folder that cannot be synced is no error, but a sync that fails is", (t) => {
  t.mock.method(fs, "fsyncSync", failWith(EINVAL), { times: 1 });
  assert.doesNotThrow(() => syncFolder(scratchFolder()));
  t.mock.method(fs, "fsyncSync", failWith(EIO), { times: 1 });
  assert.throws(() => syncFolder(scratchFolder()), { code: "EIO" });
});

test("a file inherits the mode of one whose owner a user namespace does not map", (t) => {
  const [old, fd] = [scratchFile(""), fs.openSync(scratchPool(), "w", 0o600)];
  t.after(() => fs.closeSync(fd));
  fs.chmodSync(old, 0o604);
  t.mock.method(fs, "fchownSync", failWith(EINVAL));
  inheritAccess(fd, old);
  assert.equal(fs.fstatSync(fd).mode & 0o777, 0o604);
});

test("a log whose removal was killed before the folder's sync is synced away by the next start", (t) => {
  const pool = scratchPool();
  for (const file of [...logPaths(pool), logBufferPath(pool)]) fs.writeFileSync(file, "");
  t.mock.method(fs, "fsyncSync", () => assert.fail("the kill"), { times: 1 });
  assert.throws(() => dropLog(pool), /the kill/);
  const sync = t.mock.method(fs, "fsyncSync");
  dropLog(pool);
  assert.deepEqual([sync.mock.callCount(), fs.readdirSync(path.dirname(pool))], [1, []]);
});
