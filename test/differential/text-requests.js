/** Classic requests. What they leave out is in differences.js and releases.js. */

const LONG_KEY = "k".repeat(251);
const noreply = (draw) => (draw.chance(0.2) ? ["noreply"] : []);

function store(draw, command = draw.pick(["set", "set", "add", "replace", "append", "prepend"])) {
  const value = draw.value();
  const casId = command === "cas" ? [draw.casId()] : [];
  const words = [command, draw.key, draw.clientFlags(), draw.exptime(), value.length, casId, noreply(draw)];
  return draw.line(...words) + draw.block(value);
}

function retrieve(draw) {
  const keys = Array.from({ length: draw.pick([0, 0, 1, 3, 40]) }, () => draw.otherKey());
  const command = draw.chance(0.7) ? draw.pick(["get", "gets"]) : [draw.pick(["gat", "gats"]), draw.exptime()];
  return draw.line(command, keys, draw.key);
}

function malformed(draw) {
  const { key } = draw;
  return draw.line(
    draw.pick([
      [draw.pick(["frobnicate", "GET", "ge", "sets", "mx", "\xff"]), key],
      [draw.pick(["delete", ...draw.onlyFor("1.6.18", "get", "gets")]), LONG_KEY],
      [draw.pick(["incr", "decr", "touch"]), LONG_KEY, 1, ...noreply(draw)],
      [draw.pick(["incr", "decr", "touch"]), key, draw.badNumber(), ...noreply(draw)],
      [draw.pick(["incr", "decr"]), key, -1],
      [draw.pick(["gat", "gats", "flush_all"]), draw.badNumber(), key],
      [
        draw.pick(["set", "add", "append"]),
        key,
        0,
        0,
        draw.pick([draw.badNumber(), -1, 2 ** 31 - 2]),
        ...draw.onlyFor("1.6.18", ...noreply(draw)),
      ],
      ...draw.onlyFor("1.6.18", ["delete", key, ...draw.pick([[5], ["x", "noreply"], [0, 0], [0, 0, 0]])]),
      ...draw.onlyFor("1.6.45", [draw.pick(["get", "gat", "set", "incr", "touch", "delete", "mg"])]),
      ...draw.onlyFor("1.6.45", ["touch", key, 0, "x", "y", ...noreply(draw)], ["frobnicate", "noreply"]),
    ]),
  );
}

function administer(draw) {
  return draw.line(
    draw.pick([
      ["flush_all", ...draw.pick([[], [0], [-1]]), ...noreply(draw)],
      ["verbosity", draw.pick([0, "x"]), ...noreply(draw)],
      ["stats", ...draw.pick([["reset"], ["nonsense"], ["detail"], ["detail", "off"], ["detail", "dump"]])],
      ["stats", "cachedump", ...draw.pick([[], [1], ["x", 1], [999, 1], ...draw.onlyFor("1.6.18", ["+0", "+1"])])],
      ["lru_crawler", ...draw.pick([[], ["nonsense"]])],
      ["slabs", ...draw.pick([[], ["nonsense"], ["automove", 1], ["automove", "invalid"], ["automove", "ratio"]])],
      [
        "cache_memlimit",
        ...draw.pick([[], ["x"], [1], [64], ...draw.onlyFor("1.6.18", ["+64"]), [64, "x"], [64, "noreply"]]),
      ],
      ["quit"],
    ]),
  );
}

export const TEXT_REQUESTS = [
  store,
  store,
  store,
  (draw) => store(draw, "cas"),
  retrieve,
  retrieve,
  (draw) => draw.line(draw.pick(["incr", "decr"]), draw.key, draw.counter(), noreply(draw)),
  (draw) => draw.line("touch", draw.key, draw.exptime(), noreply(draw)),
  (draw) => draw.line("delete", draw.key, draw.pick([[], [0]]), noreply(draw)),
  (draw) => (draw.chance(0.6) ? malformed(draw) : administer(draw)),
];
