/** Meta requests. What they leave out is in differences.js and releases.js. */

const later = (draw, ...choices) => draw.onlyFor("1.6.45", ...choices);

/** The key and the flags that every command takes, with `flags` among them and without the `avoided`. */
function keyAndFlags(draw, flags, avoided = []) {
  const expires = flags.some((flag) => /^[NT](-1|2592001)$/.test(flag));
  const isEncoded = draw.anyKey !== draw.key;
  const key = isEncoded ? Buffer.from(draw.anyKey, "latin1").toString("base64") : draw.key;
  const opaque = `O${draw.pick(["", "1", "opaque", "o".repeat(31)])}`;
  const common = [...draw.some(["k", "q", opaque], 0.3), ...draw.some(["Pproxy", "Lpath"], 0.03)];
  const all = [...flags, ...common, ...(isEncoded ? ["b"] : [])];
  return [key, draw.some(all, 1).filter((flag) => !avoided.includes(flag) && !(expires && flag === "t"))];
}

function get(draw) {
  const changes = [`T${draw.exptime()}`, `N${draw.exptime()}`, `R${draw.pick([1000, 4000, 50_000])}`];
  changes.push(...later(draw, `C${draw.casId() || 2n ** 62n}`, `E${draw.chosenCasId()}`));
  const flags = [...draw.some([..."cfhlstuv"], 0.5), ...draw.some(changes, 0.2)];
  return draw.line("mg", ...keyAndFlags(draw, flags, draw.anyKey === draw.key ? [] : ["k"]));
}

function set(draw) {
  const value = draw.value();
  const flags = [
    "c",
    "I",
    `C${draw.casId()}`,
    `F${draw.clientFlags()}`,
    `T${draw.exptime()}`,
    `M${draw.pick("SERAP")}`,
    ...later(draw, "s", `N${draw.exptime()}`, `E${draw.chosenCasId()}`),
  ];
  const [key, chosen] = keyAndFlags(draw, draw.some(flags, 0.4));
  // After a malformed value, 1.6.45 gives the id of `E` to the next write.
  const block = chosen.some((flag) => flag[0] === "E") ? `${value}\r\n` : draw.block(value);
  return draw.line("ms", key, value.length, chosen) + block;
}

function remove(draw) {
  const flags = ["I", `C${draw.casId()}`, `T${draw.exptime()}`];
  flags.push(...later(draw, "x", `F${draw.clientFlags()}`, `E${draw.chosenCasId()}`));
  return draw.line("md", ...keyAndFlags(draw, draw.some(flags, 0.5)));
}

function adjust(draw) {
  const numbers = [`C${draw.casId()}`, `D${draw.counter()}`, `J${draw.counter()}`];
  const flags = [..."ctv", ...numbers, `N${draw.exptime()}`, `T${draw.liveExptime()}`, `M${draw.pick("I+D-")}`];
  const chosen = draw.some([...flags, ...later(draw, `E${draw.chosenCasId()}`)], 0.4);
  const avoided = draw.release === "1.6.18" && chosen.some((flag) => flag[0] === "N") ? ["q"] : [];
  return draw.line("ma", ...keyAndFlags(draw, chosen, avoided));
}

function malformed(draw) {
  const command = draw.pick(["mg", "ms", "ma", ...later(draw, "md")]);
  const [key, ...flags] = draw.pick([
    [draw.key, draw.pick(["z", "Y", ...draw.onlyFor("1.6.18", "!", "1", "\xff")])],
    [draw.key, ...draw.some(["Tx", "Dx", "Jx"], 0.5), "Fx", ...draw.some(["z"], 0.3)],
    [
      draw.key,
      ...draw.pick([
        ["k", "k"],
        ["T0", "q", "T0"],
      ]),
    ],
    [draw.key, draw.pick("TNRCDJF") + draw.pick([draw.badNumber(), ""])],
    [draw.key, command === "md" ? "z" : "MX"],
    [draw.pick(["YQ", "Y===", "====", "!!!!"]), "b"],
  ]);
  return command === "ms" ? `${draw.line(command, key, 1, flags)}1\r\n` : draw.line(command, key, flags);
}

/** 1.6.45 refuses `mn` with only a line feed after it, so there it gets a space. */
function rare(draw) {
  return draw.line(
    draw.pick([
      ["mn", ...later(draw, "")],
      ["me", draw.otherKey(), ...draw.pick([[], ["z"], ["k", "k"], ["T"], ["k", "b"]])],
      ["me", draw.pick(["!!!!", "YWJzZW50"]), "b", "k"],
      ["ms", draw.key, ...draw.pick([[], [draw.badNumber()], [-1]])],
      ["mg", draw.key, ..."k".repeat(25)],
      [draw.pick(["mg", "md", "me", ...draw.onlyFor("1.6.18", "ma")]), "k".repeat(251)],
    ]),
  );
}

export const META_REQUESTS = [
  get,
  get,
  get,
  set,
  set,
  set,
  remove,
  adjust,
  adjust,
  (draw) => (draw.chance(0.7) ? malformed(draw) : rare(draw)),
];
