import assert from "node:assert/strict";
import { test } from "node:test";
import { ChangeKind } from "../../dist/store/changes/change.js";
import { ChangeConsumer } from "../../dist/store/changes/consumer.js";
import { LoggedItems } from "../../dist/store/offline/replay.js";
import { MemoryPool } from "../support/memory-pool.js";
import { contentOf, randomOperation } from "../support/model.js";
import { Random, SEED } from "../support/random.js";

/** Keeps a copy of the cache from the change stream alone, as a replica would. */
class Mirror extends ChangeConsumer {
  items = new Map();
  kinds = [];
  flushMark = 0;
  #decoder = new LoggedItems();

  accept({ kind, key, item, expiry, flushMark }) {
    const name = key.toString();
    this.kinds.push(ChangeKind[kind]);
    if (kind === ChangeKind.put) {
      const { value, expiry, serial, state, box } = this.#decoder.from(item);
      this.items.set(name, { value: value.toString(), expiry, serial, isClaimed: state >= 1 << 11, hasBox: !!box });
    } else if (kind === ChangeKind.remove) assert.ok(this.items.delete(name));
    else if (kind === ChangeKind.touch) this.items.get(name).expiry = expiry;
    else if (kind === ChangeKind.claim) this.items.get(name).isClaimed = true;
    else if (kind === ChangeKind.removeBox) this.items.get(name).hasBox = false;
    else if (kind === ChangeKind.flushAll) this.flushMark = flushMark;
  }

  live(key, now) {
    const item = this.items.get(key);
    const isLive = item && item.serial >= this.flushMark && (item.expiry === 0 || item.expiry > now);
    return isLive
      ? { value: item.value, expiry: item.expiry, isClaimed: item.isClaimed, hasBox: item.hasBox }
      : undefined;
  }
}

async function mirrored(count) {
  const mirrors = Array.from({ length: count }, () => new Mirror());
  return { mirrors, cache: (await MemoryPool.create({ mib: 2 })).open({ consumers: () => mirrors }) };
}

test("each command emits its result, and one that changes nothing emits nothing", async () => {
  const { cache, mirrors } = await mirrored(1);
  const emitted = (command) => {
    command();
    return mirrors[0].kinds.splice(0);
  };
  for (const [command, kinds] of [
    [() => cache.set("key", "1"), ["put"]],
    [() => cache.adjust("key", 1, true), ["put"]],
    [() => cache.write("add", "key", "refused") && cache.get("key") && cache.delete("other"), []],
    [() => cache.touch("key", 100), ["touch"]],
    [() => cache.setBox("key", [0, 0, 1, 1]) && cache.deleteBox("key"), ["put", "removeBox"]],
    [() => cache.invalidate("key") && cache.claim("key"), ["put", "claim"]],
    [() => cache.flush(), ["flushAll"]],
    [() => cache.sweepAll(), ["remove"]],
  ]) {
    assert.deepEqual(emitted(command), kinds, String(command));
  }
});

test(`two consumers each see all that a client can, evictions included (seed ${SEED})`, async () => {
  const { cache, mirrors } = await mirrored(2);
  const random = new Random();
  const keys = Array.from({ length: 60 }, (_, nth) => `key:${nth}`);
  for (let step = 0; step < 4000; step++) {
    const key = random.pick(keys);
    if (random.chance(0.2)) cache.set(key, "x".repeat(random.pick([3000, 50_000, 200_000])));
    else if (random.chance(0.1)) cache.setBox(key, [0, 0, step, step]);
    else randomOperation(random, cache, keys, [1, 30])(cache);
    for (const each of step % 20 === 0 ? keys : [key]) {
      const item = contentOf(cache.item(each));
      const seen = item && {
        value: item.value,
        expiry: item.expiry,
        isClaimed: item.isClaimed,
        hasBox: !!cache.box(each),
      };
      for (const mirror of mirrors) assert.deepEqual(mirror.live(each, cache.now), seen);
    }
  }
  assert.ok(cache.evictions > 0);
  assert.equal(mirrors[1].items.size, cache.items);
});
