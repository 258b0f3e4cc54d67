import { inspect } from "node:util";
import { keyOf } from "./items.js";
import { judge } from "./judge.js";

/** Counts by name. */
export class Tally {
  counts = {};

  add(name, count = 1) {
    this.counts[name] = (this.counts[name] ?? 0) + count;
  }
}

/** Puts what one request sees of its keys before the judge. It must be made before the request is sent. */
export class Witness {
  constructor({ board, tally }, ids) {
    Object.assign(this, { board, tally, ids });
    this.floors = ids.map((id) => board.floorOf(id));
    this.began = board.moment();
  }

  /** `sightFor` is given each key's id and states. Returns the verdicts. */
  saw(sightFor, graceMs = undefined) {
    const { board, began } = this;
    const ended = board.moment();
    return this.ids.map((id, nth) => {
      const states = board.statesSince(id, this.floors[nth]);
      const verdict = states === undefined ? "overtaken" : verdictOn(id, sightFor(id, states), states);
      this.tally.add(`seen ${verdict}`);
      return verdict;
    });

    function verdictOn(id, sight, states) {
      try {
        return judge(sight, states, began, ended, graceMs);
      } catch (error) {
        const evidence = { key: keyOf(id), valueBytes: sight.value?.length, value: sight.value, states, began, ended };
        throw new Error(`${error.message}\n${inspect(evidence, { breakLength: 200 })}`);
      }
    }
  }
}
