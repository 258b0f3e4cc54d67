/** Binary requests. What they leave out is in differences.js. */
import { Opcode, packet, uint } from "../support/binary.js";

const DO_NOT_CREATE = uint(4, -1);

/** It has no sign here, so -1 becomes another time in the past. */
function exptime(draw) {
  const seconds = draw.exptime();
  return uint(4, seconds < 0 ? 3_000_000 : seconds);
}

/** One of the named opcodes, on the drawn key. */
function request(draw, names, fields) {
  const casId = draw.chance(0.4) ? draw.casId() : 0;
  return packet(Opcode[draw.pick(names.split(" "))], { key: draw.anyKey, opaque: draw.uint32(), casId, ...fields });
}

function store(draw) {
  const extras = uint(4, draw.clientFlags()) + exptime(draw);
  return request(draw, "set set setQ add addQ replace replaceQ", { extras, value: draw.value() });
}

function adjust(draw) {
  const extras = uint(8, draw.counter()) + uint(8, draw.counter()) + draw.pick([exptime(draw), DO_NOT_CREATE]);
  return request(draw, "increment incrementQ decrement decrementQ", { extras });
}

function administer(draw) {
  return draw.pick([
    request(draw, "flush flushQ", { key: "", extras: draw.pick(["", uint(4, 0)]) }),
    request(draw, "noOp quit quitQ saslList", { key: "" }),
    request(draw, "stat", { key: draw.pick(["reset", "nonsense", "detail off", "detail dump"]) }),
    request(draw, "saslStart saslStep", { key: "PLAIN", value: "\0user\0password" }),
    packet(draw.pick([0x1b, 0x1f, 0x25, 0x30, 0xff]), { opaque: draw.uint32() }),
  ]);
}

function malformed(draw) {
  const withKey = "get getKQ set addQ append delete increment touch gat";
  return draw.pick([
    request(draw, withKey, { extras: "odd" }),
    request(draw, withKey, { key: "", extras: "\0".repeat(draw.pick([0, 4, 8, 20])) }),
    request(draw, withKey, { key: "k".repeat(251) }),
    request(draw, withKey, { keyLength: draw.anyKey.length + 1 }),
    request(draw, "get getK delete", { value: "v" }),
    request(draw, "noOp version quit flush"),
    packet(Opcode.noOp) + packet(Opcode.noOp, { magic: 0x81 }),
  ]);
}

const get = (draw) =>
  request(draw, "get getQ getK getKQ", { dataType: draw.pick([0, 0, 1]), status: draw.pick([0, 0, 9]) });

export const BINARY_REQUESTS = [
  store,
  store,
  store,
  get,
  get,
  adjust,
  (draw) => request(draw, "append appendQ prepend prependQ", { value: draw.value() }),
  (draw) => request(draw, "touch gat gatQ gatK gatKQ", { extras: exptime(draw) }),
  (draw) => request(draw, "delete deleteQ"),
  (draw) => (draw.chance(0.5) ? malformed(draw) : administer(draw)),
];
