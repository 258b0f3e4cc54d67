import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { pretend } from "../support/pretend.js";

const RACER = fileURLToPath(new URL("order-racer.js", import.meta.url));
const COMPILERS = [
  ["OptimizeMaglevOnNextCall", "--no-opt"],
  ["OptimizeFunctionOnNextCall", "--no-maglev"],
];

// The racer runs on the real V8 whichever it is told, so this also tries the plain store on a version that is not listed.
for (const [barrier, v8] of [
  ["a plain store", "11.3.0"],
  ["Atomics", "99.0.0"],
]) {
  test(`neither of V8's optimising compilers merges two loads across a barrier of ${barrier}`, () => {
    for (const [compile, flag] of COMPILERS) {
      const args = ["--allow-natives-syntax", flag, RACER, compile, v8];
      assert.match(execFileSync(process.execPath, args, { encoding: "utf8" }), /^true$/m, compile);
    }
  });
}

test("the barrier is made of Atomics, except on x64 with a version of V8 that was verified", async (t) => {
  const store = t.mock.method(Atomics, "store");
  for (const [arch, v8, usesAtomics] of [
    ["x64", "11.3.244.8-node.38", false],
    ["x64", "13.6.233.10-node.28", false],
    ["x64", "14.6.202.34-node.34", false],
    ["x64", "12.9.202.28-node.14", true],
    ["x64", "11.30.1", true],
    ["x64", "99.0.0", true],
    ["arm64", "11.3.244.8-node.38", true],
  ]) {
    pretend({ arch, v8 });
    const { keepOrder } = await import(`../../dist/base/ordering.js?${arch}-${v8}`);
    store.mock.resetCalls();
    keepOrder();
    assert.equal(store.mock.callCount() > 0, usesAtomics, `${arch}, V8 ${v8}`);
  }
});
