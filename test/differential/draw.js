import { Random } from "../support/random.js";

/** Few, so that requests meet. Only base64 and the binary protocol can name the last. */
const KEYS = ["a", "b", "ab", "\xe9\x01\t\xff", "k".repeat(250), "\0 \r\n\xfe"];
const COUNTERS = [0n, 1n, 7n, 10n, 500n, 2n ** 31n, 2n ** 32n, 2n ** 53n + 1n, 2n ** 63n, 2n ** 64n - 1n];
const NEAR_NUMBERS = ["", " 12", "12 ", "12 x", "+5", "007", "-1", "1x", "1.5", "18446744073709551616", "\r\n"];
const DAYS_30 = 2_592_000;
const LATER = Math.floor(Date.now() / 1000) + 100_000;

/** The parts of one request. Two of these with one seed differ only in the CAS ids, which are each server's own. */
export class Draw extends Random {
  /**
   * `casIds` are the latest that the server has shown and an older one. `sizes` are those of the rare large values.
   * `release` is the memcached that the request is for. With none, it may hold what either release alone would take.
   */
  constructor(seed, { casIds = [1n, 2n], sizes = [600_000, 2 ** 20], release } = {}) {
    super(seed);
    this.casIds = casIds;
    this.sizes = sizes;
    this.release = release;
    this.anyKey = this.pick(KEYS);
    this.key = this.anyKey === KEYS.at(-1) ? KEYS[0] : this.anyKey;
  }

  /** The choices that we answer as that release does, and the other does not: see releases.js. */
  onlyFor(release, ...choices) {
    return (this.release ?? release) === release ? choices : [];
  }

  otherKey() {
    return this.pick([...KEYS.slice(0, -1), "absent"]);
  }

  value() {
    if (this.chance(0.01)) return this.bytes(this.pick(this.sizes));
    if (this.chance(0.5)) return String(this.counter());
    return this.chance(0.4) ? this.pick(NEAR_NUMBERS) : `v${this.bytes(this.below(40))}`;
  }

  counter() {
    return this.pick(COUNTERS);
  }

  clientFlags() {
    return this.pick([0, 0, 1, 65_536, 2 ** 31, 2 ** 32 - 1]);
  }

  /** Past or far off, so that no tick of a clock decides a reply. */
  exptime() {
    return this.chance(0.1) ? this.pick([-1, DAYS_30 + 1]) : this.liveExptime();
  }

  liveExptime() {
    return this.pick([0, 0, 2000, 6000, DAYS_30, LATER]);
  }

  casId() {
    const [latest, older] = this.casIds;
    return this.pick([latest, latest, latest, older, 0n, 2n ** 64n - 1n]);
  }

  /** Above every id that a server gives, so that the order of ids is the same on both. */
  chosenCasId() {
    return 2n ** 63n + BigInt(this.below(3));
  }

  badNumber() {
    return this.pick(["x", "1x", "1.5", "0x10", "18446744073709551616", ...this.onlyFor("1.6.18", "-")]);
  }

  /** Some of the choices, in any order. */
  some(choices, probability) {
    const chosen = [];
    for (const choice of choices) if (this.chance(probability)) chosen.splice(this.below(chosen.length + 1), 0, choice);
    return chosen;
  }

  /** Now and then with spare spaces or a bare line feed. */
  line(...words) {
    const text = words.flat().join(this.chance(0.05) ? "  " : " ");
    return text + (this.chance(0.1) ? this.pick(["\n", " \r\n"]) : "\r\n");
  }

  /** A value, now and then with the wrong end. */
  block(value) {
    return value + (this.chance(0.02) ? "\n\r" : "\r\n");
  }
}
