// Each transport on real sockets, in this thread, with a consumer of changes that confirms only when the test says so.

import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { test } from "node:test";
import { setImmediate as nextTurn } from "node:timers/promises";
import { Arrivals } from "../../dist/server/net/arrivals.js";
import { loadTransport } from "../../dist/server/net/transports/registry.js";
import { createWorkerPipe, post, STOP } from "../../dist/server/net/worker-pipe.js";
import { takeDescriptor } from "../../dist/server/process/descriptors.js";
import { ChangeConsumer } from "../../dist/store/changes/consumer.js";
import { Client, eventually } from "../support/client.js";
import { Desk } from "../support/desk.js";
import { TRANSPORTS } from "../support/server.js";

class SlowReplica extends ChangeConsumer {
  accepted = 0;
  confirmed = 0;

  accept() {
    this.accepted++;
  }

  get position() {
    return this.accepted;
  }

  hasConfirmed(position) {
    return this.confirmed >= position;
  }
}

async function serveHere(t, transportName, consumer) {
  const { context } = await Desk.open({ options: { consumers: () => [consumer] } });
  const pipe = createWorkerPipe();
  const transport = (await loadTransport(transportName)).open(context, new Arrivals(pipe.readFd), undefined);
  const serving = (async () => {
    while (await transport.serve(5)) await nextTurn();
  })();
  const listener = net.createServer({ pauseOnConnect: true }, (socket) => post(pipe, takeDescriptor(socket)));
  await once(listener.listen(0, "127.0.0.1"), "listening");
  t.after(() => {
    listener.close();
    post(pipe, STOP);
    return serving;
  });
  return { context, connect: () => Client.connect(listener.address().port) };
}

for (const [transport, options] of TRANSPORTS) {
  test(`on ${transport}, a reply waits for its changes to be confirmed while others are served`, options, async (t) => {
    const replica = new SlowReplica();
    const { context, connect } = await serveHere(t, transport, replica);
    const [first, second, reader] = [await connect(), await connect(), await connect()];
    const waiting = (count) => eventually(() => context.waits.length === count, `${count} connections wait`);
    const bytesSent = () => [first, second, reader].map(({ socket }) => socket.bytesRead);

    await first.send("set a 0 0 1\r\n1\r\n");
    await waiting(1);
    await second.send("set b 0 0 1\r\n2\r\n");
    await waiting(2);
    await reader.send("get b\r\n");
    await waiting(3);
    assert.deepEqual([replica.accepted, ...bytesSent()], [2, 0, 0, 0]);

    await second.send("get a\r\n");
    replica.confirmed = 1;
    assert.equal(await first.readThrough("\r\n"), "STORED\r\n");
    await waiting(2);
    assert.deepEqual(bytesSent(), [8, 0, 0]);

    replica.confirmed = 2;
    assert.equal(await second.readThrough("END\r\n"), "STORED\r\nVALUE a 0 1\r\n1\r\nEND\r\n");
    assert.equal(await reader.readThrough("END\r\n"), "VALUE b 0 1\r\n2\r\nEND\r\n");
  });

  test(`on ${transport}, a client that stops sending while its reply waits still gets it`, options, async (t) => {
    const replica = new SlowReplica();
    const { context, connect } = await serveHere(t, transport, replica);
    const client = await connect();
    client.socket.end("set a 0 0 1\r\n1\r\n");
    await eventually(() => context.waits.length === 1, "the connection waits");
    replica.confirmed = 1;
    assert.equal(await client.readThrough("\r\n"), "STORED\r\n");
    await eventually(() => context.connections.size === 0, "the connection closes");
  });
}
