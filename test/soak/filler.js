import { Actor } from "./actor.js";
import { KEYS } from "./items.js";

/** Stores all over the keys, and gives some of its items a box. Many of these keep the pool full and the trees large. */
export class Filler extends Actor {
  #id = 0;

  choose() {
    if (this.board.isDown) return ["gets", this.#id];
    if (this.verb === "set" && this.random.chance(0.25)) return ["boxSet", this.#id];
    this.#id = this.random.below(KEYS);
    return ["set", this.#id];
  }
}
