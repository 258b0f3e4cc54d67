// A process of actors, which lives through all the kills. At a message it stops and sends its counts; a fault ends it.
import { once } from "node:events";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { Random } from "../support/random.js";
import { Actor } from "./actor.js";
import { Board } from "./board.js";
import { DIALECTS } from "./dialects.js";
import { Dropper } from "./dropper.js";
import { Filler } from "./filler.js";
import { Tally } from "./witness.js";

const COLLECTION_INTERVAL_MS = 1000;

const plan = JSON.parse(process.argv[2]);
const stage = { plan, board: new Board(plan.boardFile), tally: new Tally() };
const random = new Random(plan.seed);
const cast = (count, dialect, cache) =>
  Array.from({ length: count }, () => new Actor(stage, dialect, random.uint32(), cache));

/** Actors that share a client make a pipeline of their requests. */
const shared = await DIALECTS[plan.isDirect ? "direct" : "text"](plan);
const actors = plan.isDirect
  ? cast(2, "direct", shared)
  : [
      ...cast(6, "text", shared),
      ...cast(1, "text"),
      ...cast(3, "meta"),
      ...cast(3, "binary"),
      ...Array.from({ length: 32 }, () => new Filler(stage, "text", random.uint32(), shared)),
      new Dropper(stage, "dropped", random.uint32()),
    ];

// Its memory is judged, and garbage is no leak.
if (plan.isDirect) setInterval(globalThis.gc, COLLECTION_INTERVAL_MS);

let isStopping = false;
once(process, "message").then(() => {
  isStopping = true;
});
process.on("disconnect", () => process.exit());
process.send("ready");

await Promise.all(
  actors.map(async (actor) => {
    while (!(isStopping && actor.isSettled)) {
      await actor.step();
      // A direct read never waits, and would take a whole core.
      if (plan.isDirect) await (random.chance(0.3) ? sleep(1) : nextTurn());
    }
    await actor.hangUp();
  }),
);
await shared.close();
process.send(stage.tally.counts, () => process.disconnect());
