/** Two thirds of short lives, one long life, and then the audit of what is left. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { eventually } from "../support/client.js";
import { Random } from "../support/random.js";
import { scratchFile } from "../support/scratch.js";
import { launch, Server } from "../support/server.js";
import { tool } from "../tools/kit.js";
import { Board, Count, RECENT_STORES } from "./board.js";
import { DIALECTS } from "./dialects.js";
import { KEYS, keyOf } from "./items.js";
import { POOL_MIB, sightOf } from "./judge.js";
import { levelsOf } from "./levels.js";
import { Tally, Witness } from "./witness.js";

const LOAD = fileURLToPath(new URL("load.js", import.meta.url));
/** Garbage must not pass for growth. */
const LOAD_NODE_FLAGS = ["--expose-gc", "--max-semi-space-size=4"];
const FLAGS = ["-m", POOL_MIB, "-t", 3];
const LOADS = ["wire clients", "direct client 1", "direct client 2"];
const SERVER_COUNTS = ["evictions", "reclaimed", "blocks_moved", "total_connections", "mailbox_requests"];
const USED_BYTES = ["bytes", "index_bytes", "box_bytes"];
const KEYS_PER_READ_BACK = 1000;

export class Soak {
  tally = new Tally();
  /** The levels of each watched process, in the order of their samples. */
  samples = { server: [], "direct client 1": [], "direct client 2": [] };
  /** What the last audit printed and measured. */
  findings = [];

  constructor({ durationMs, seed, flags }) {
    Object.assign(this, { durationMs, seed, flags, random: new Random(seed) });
    // A short run has all the events of a long one.
    this.sampleMs = Math.min(500, durationMs / 100);
    this.lifeMaxMs = Math.min(12_000, durationMs / 6);
    this.flushGapMaxMs = Math.min(180_000, 0.8 * durationMs);
    this.mixMs = Math.min(4000, durationMs / 75);
  }

  async run() {
    try {
      await this.#begin();
      const longLifeMs = this.durationMs / 3;
      for (const untilMs = Date.now() + 2 * longLifeMs; Date.now() < untilMs; ) {
        await this.#live(this.random.below(this.lifeMaxMs));
        await (this.random.chance(0.5) ? this.#crashInLull() : this.#crash());
      }
      await this.#live(longLifeMs, this.samples.server);
      await this.#stopLoads();
      await this.#audit();
    } catch (error) {
      // A client's complaint may be only the echo of the server's death.
      await sleep(this.sampleMs);
      this.#expectAlive();
      throw error;
    } finally {
      for (const { child } of [...(this.loads ?? []), this.server?.process ?? {}]) child?.kill("SIGKILL");
    }
  }

  async #begin() {
    const { random, mixMs } = this;
    this.server = await Server.start([...FLAGS, ...this.flags]);
    this.facts = await this.server.client.stats();
    const { port, pool } = this.server;
    const plan = { port, pool, boardFile: scratchFile(""), index: this.facts.index, beganMs: Date.now(), mixMs };
    this.board = new Board(plan.boardFile);
    this.loads = LOADS.map((name) => {
      const own = JSON.stringify({ ...plan, seed: random.uint32(), isDirect: name in this.samples });
      const stdio = ["ignore", "pipe", "pipe", "ipc"];
      return Object.assign(launch([process.execPath, ...LOAD_NODE_FLAGS, LOAD, own], { stdio }), { name });
    });
    await Promise.all(this.loads.map(({ child, exited }) => Promise.race([once(child, "message"), exited])));
    this.#planFlush();
  }

  /** It ends in a pause, so that a kill does not always follow a `stats`. */
  async #live(lengthMs, serverSamples = []) {
    const { server, tally } = this;
    let counted = {};
    for (const untilMs = Date.now() + lengthMs; Date.now() < untilMs; ) {
      this.#expectAlive();
      if (Date.now() >= this.flushAtMs) await this.#flush();
      const stats = await server.client.stats();
      for (const name of SERVER_COUNTS) tally.add(`server ${name}`, stats[name] - (counted[name] ?? 0));
      tally.add("server samples");
      if (Number(stats.evictions) > Number(counted.evictions ?? 0)) tally.add("server samples with new evictions");
      counted = stats;
      serverSamples.push(levelsOf(server.process.child.pid, server.pool));
      for (const { name, child } of this.loads) this.samples[name]?.push(levelsOf(child.pid, server.pool));
      await sleep(Math.max(0, Math.min(this.sampleMs, untilMs - Date.now())));
    }
    this.#expectAlive();
  }

  #expectAlive() {
    const server = { name: "server", ...this.server?.process };
    for (const { name, hasExited, status, stderr, child } of [server, ...(this.loads ?? [])]) {
      if (hasExited && status !== 0 && !child.killed) throw new Error(`the ${name} failed:\n${stderr.slice(-10_000)}`);
    }
  }

  async #flush() {
    const { board, random } = this;
    const cache = await DIALECTS[random.pick(["text", "binary"])](this.server);
    board.raise(Count.flushesBegun);
    await cache.flush();
    board.raise(Count.flushesDone);
    await cache.close();
    this.tally.add("flush_all");
    this.#planFlush();
  }

  #planFlush() {
    this.flushAtMs = Date.now() + this.flushGapMaxMs / 2 + this.random.below(this.flushGapMaxMs / 2);
  }

  /** A large write may evict anything. With none among the last writes, all of those must outlast the kill. */
  async #crashInLull() {
    const { board } = this;
    board.raise(Count.lulls);
    const stores = board.count(Count.stores) + RECENT_STORES;
    await eventually(() => board.count(Count.stores) > stores, "writes go on");
    await this.#crash();
    board.raise(Count.lulls);
  }

  async #crash() {
    const { board, server, tally, random } = this;
    board.raise(Count.outages);
    await server.stop();
    tally.add("kills under load");
    if (this.startMs !== undefined && random.chance(0.25)) {
      const starting = launch(server.process.child.spawnargs);
      await sleep(random.below(this.startMs));
      starting.child.kill("SIGKILL");
      assert.equal((await starting.exited).status, null, `a start failed: ${starting.stderr}`);
      tally.add("kills during a start");
    }
    await this.#restart();
    const verdicts = await this.#readBack([...new Set(board.recent)]);
    tally.add("last writes that had to outlast a kill", verdicts.filter((verdict) => verdict === "young").length);
    board.raise(Count.outages);
  }

  async #restart() {
    const beganMs = Date.now();
    this.server = await Server.start(this.server.flags, this.server);
    this.startMs = Date.now() - beganMs;
    assert.equal((await this.server.client.stats()).last_start, "recovered");
  }

  async #readBack(ids) {
    const witness = new Witness(this, ids);
    const items = await this.server.client.gets(ids.map(keyOf));
    return witness.saw((id) => {
      const item = items.get(keyOf(id));
      return sightOf(id, item && Buffer.from(item.value, "latin1"));
    });
  }

  async #stopLoads() {
    const stop = async ({ name, child, exited }) => {
      child.on("message", (counts) => {
        for (const [kind, count] of Object.entries(counts)) this.tally.add(kind, count);
      });
      child.send("stop");
      assert.equal((await exited).status, 0, `the ${name} failed`);
    };
    await Promise.all(this.loads.map(stop));
    await this.#statsReach({ curr_connections: "1", curr_mailboxes: "0" });
  }

  /** The pool is checked as a kill left it, and again once it has been emptied and stopped. */
  async #audit() {
    await this.server.stop();
    await this.#check();
    await this.#restart();
    const written = Array.from({ length: KEYS }, (_, id) => id).filter((id) => this.board.floorOf(id) > 0);
    while (written.length > 0) await this.#readBack(written.splice(0, KEYS_PER_READ_BACK));
    const full = await this.server.client.stats();
    assert.equal(await this.server.client.ask("flush_all"), "OK");
    const emptied = await this.#statsReach({ curr_items: "0" });
    const sizes = USED_BYTES.map((name) => `${name} ${this.facts[name]} → ${full[name]} → ${emptied[name]}`);
    this.findings.push(`new → soaked → emptied: ${sizes.join(", ")}`);
    await this.#statsReach(Object.fromEntries(USED_BYTES.map((name) => [name, this.facts[name]])));
    assert.equal(await this.server.stop("SIGTERM"), 0);
    await this.#check();
  }

  async #check() {
    const { status, stdout, stderr } = await tool("check", this.server.pool);
    assert.equal(status, 0, stderr);
    assert.match(stdout, /no space has leaked/);
    this.findings.push(`check: ${stdout.trim().replace(`"${this.server.pool}" `, "").replace("\n", "; ")}`);
  }

  async #statsReach(wanted) {
    let stats;
    const isReached = async () => {
      stats = await this.server.client.stats();
      return Object.entries(wanted).every(([name, value]) => stats[name] === value);
    };
    await eventually(isReached, `stats show ${JSON.stringify(wanted)}`).catch((error) => {
      throw new Error(`${error.message}, but ${Object.keys(wanted).map((name) => stats?.[name])}`);
    });
    return stats;
  }
}
