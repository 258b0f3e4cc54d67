import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { eventually } from "../support/client.js";
import { Random, SEED } from "../support/random.js";
import { rounds } from "../support/rounds.js";
import { SAMPLED_TRANSPORTS, Server } from "../support/server.js";

const KEYS_PER_WRITER = 300;

/**
 * Makes a fixed sequence of changes on its own keys. After a kill the cache must hold the result of some start of that
 * sequence, which includes every change that was acknowledged.
 */
class Writer {
  acknowledged = 0;
  #values = new Map();
  #unanswered = [];
  #changesMade = 0;

  constructor(id) {
    this.random = new Random(SEED + id);
    this.keys = Array.from({ length: KEYS_PER_WRITER }, (_, nth) => `${id}/${"ab".repeat(nth % 9)}${nth}`);
  }

  async run(client) {
    for (;;) {
      this.#unanswered = Array.from({ length: 40 }, () => this.#nextChange());
      const requests = this.#unanswered.map(([key, value]) =>
        value === undefined ? `delete ${key}\r\n` : `set ${key} 0 0 ${value.length}\r\n${value}\r\n`,
      );
      client.send(requests.join(""));
      while (this.#unanswered.length > 0) {
        const reply = await client.line().catch(() => undefined);
        if (reply === undefined) return;
        const [key, value] = this.#unanswered.shift();
        assert.equal(reply, value ? "STORED" : this.#values.get(key) ? "DELETED" : "NOT_FOUND");
        this.#values.set(key, value);
        this.acknowledged++;
      }
    }
  }

  async verify(client) {
    const items = await client.gets(this.keys);
    while (!this.keys.every((key) => items.get(key)?.value === this.#values.get(key))) {
      assert.ok(this.#unanswered.length > 0, "an acknowledged write is lost, or a value is torn");
      this.#values.set(...this.#unanswered.shift());
    }
    return [...items];
  }

  #nextChange() {
    const copies = this.random.chance(0.002) ? 30_000 : this.random.pick([1, 5, 50, 500]);
    return [
      this.random.pick(this.keys),
      this.random.chance(0.2) ? undefined : `${this.#changesMade++},`.repeat(copies),
    ];
  }
}

for (const [transport, options] of SAMPLED_TRANSPORTS) {
  test(
    `kill -9 on ${transport} loses no acknowledged write and repeats no CAS id (seed ${SEED})`,
    options,
    async (t) => {
      const random = new Random();
      const writers = [0, 1, 2].map((id) => new Writer(id));
      const itemsByCasId = new Map();
      let server = await Server.start(["--transport", transport, "-t", 3]);
      t.after(() => server.stop());
      for (let round = 0; round < rounds(5); round++) {
        const target = writers[0].acknowledged + 1000;
        const writing = Promise.all(writers.map(async (writer) => writer.run(await server.connect())));
        await Promise.race([writing, eventually(() => writers[0].acknowledged > target, "writes are acknowledged")]);
        await sleep(random.below(20));
        server = await server.restart("SIGKILL");
        await writing;
        const items = [];
        for (const writer of writers) items.push(...(await writer.verify(server.client)));
        for (const [key, { value, casId }] of items) {
          assert.ok((itemsByCasId.get(casId) ?? key + value) === key + value, `CAS id ${casId} repeats`);
          itemsByCasId.set(casId, key + value);
        }
        const stats = await server.client.stats();
        assert.deepEqual([stats.last_start, Number(stats.curr_items)], ["recovered", items.length]);
      }
    },
  );
}

for (const signal of ["SIGTERM", "SIGINT", "SIGUSR1"]) {
  test(`${signal} stops cleanly, and a CAS id from before still works`, async (t) => {
    const first = await Server.start();
    await first.client.set("key", "old");
    const { casId } = (await first.client.gets(["key"])).get("key");
    assert.equal(await first.stop(signal), 0);
    const second = await Server.start([], first);
    t.after(() => second.stop());
    assert.equal((await second.client.stats()).last_start, "clean");
    assert.equal(await second.client.ask(`cas key 0 0 3 ${casId}\r\nnew`), "STORED");
  });
}

test("items age and a delayed flush falls due while the server is down, and the sweep frees them", async (t) => {
  let server = await Server.start();
  t.after(() => server.stop());
  const restartLater = async () => {
    await server.stop();
    await sleep(2000);
    server = await server.restart();
  };
  const holds = (count) => eventually(async () => (await server.client.stats()).curr_items === count, `${count} items`);
  await server.client.set("brief", "x", 2);
  await server.client.set("lasting", "x");
  await restartLater();
  assert.deepEqual([...(await server.client.gets(["brief", "lasting"])).keys()], ["lasting"]);
  await holds("1");
  assert.equal(await server.client.ask("flush_all 2"), "OK");
  await restartLater();
  await server.client.set("fresh", "x");
  assert.deepEqual([...(await server.client.gets(["lasting", "fresh"])).keys()], ["fresh"]);
  await holds("1");
});
