import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { CacheError, connect } from "../../dist/client/index.js";

/** Far beyond any honest wait. It only turns a hang into a failure. */
export const PATIENCE_MS = 60_000;
/** Only for a request that is meant to time out. */
export const SHORT_MS = 100;

/** Keeps this thread from its event loop. */
export function block(ms) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

/** A client that lasts for one test. */
export async function open(t, options) {
  const cache = await connect({ timeout: PATIENCE_MS, ...options });
  t.after(() => cache.close());
  return cache;
}

export async function collect(iterator) {
  const all = [];
  for await (const item of iterator) all.push(item);
  return all;
}

export function fails(promise, code, details = {}) {
  return assert.rejects(promise, (error) => {
    assert.ok(error instanceof CacheError, error);
    assert.throws(
      () => {
        throw error;
      },
      { code, mayHaveWritten: false, ...details },
    );
    return true;
  });
}

/** Listens on loopback for one test. `peers` has every connection so far, each with all that it has `received`. */
export async function listen(t, onPeer) {
  const peers = [];
  const server = net.createServer({ noDelay: true }, (socket) => {
    const peer = { socket, received: "", nth: peers.length };
    peers.push(peer);
    socket.on("error", () => {});
    socket.on("data", (chunk) => {
      peer.received += chunk.latin1Slice();
    });
    onPeer(peer);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const stop = () => {
    server.close();
    for (const { socket } of peers) socket.destroy();
  };
  t.after(stop);
  return { port: server.address().port, peers, stop };
}

/** A server that answers the handshake, and leaves the rest to `onRequests`, which gets each later chunk as text. */
export function mock(t, onRequests = () => {}) {
  return listen(t, (peer) => {
    peer.socket.once("data", () => {
      peer.received = "";
      peer.socket.write("VERSION mock\r\n");
      peer.socket.on("data", (chunk) => onRequests(peer, chunk.latin1Slice()));
    });
  });
}

/** Passes requests on to a real server. `onReplies` decides what comes back. */
export function proxy(t, port, onReplies = ({ socket }, chunk) => socket.write(chunk)) {
  return listen(t, (peer) => {
    const upstream = net.connect({ host: "127.0.0.1", port, noDelay: true });
    peer.socket.pipe(upstream);
    peer.socket.on("close", () => upstream.destroy());
    upstream.on("data", (chunk) => onReplies(peer, chunk));
    upstream.on("error", () => {});
    upstream.on("close", () => peer.socket.destroy());
  });
}
