import assert from "node:assert/strict";
import { test } from "node:test";
import { ReceiveBuffers } from "../../dist/server/net/transports/uring/receive-buffers.js";
import { needs } from "../support/needs.js";

test(
  "receive buffers lose their pages only after a time without use",
  needs(process.platform === "linux", "Linux"),
  () => {
    const buffers = new ReceiveBuffers({ register() {} });
    const middle = buffers.bytes.u8.length >> 1;
    buffers.bytes.u8[middle] = 1;
    for (let nowMs = 0; nowMs <= 9000; nowMs += 3000) {
      buffers.giveBack(0);
      buffers.discardIfIdle(nowMs);
    }
    buffers.discardIfIdle(9500);
    assert.equal(buffers.bytes.u8[middle], 1);
    buffers.discardIfIdle(12_000);
    assert.equal(buffers.bytes.u8[middle], 0);
  },
);
