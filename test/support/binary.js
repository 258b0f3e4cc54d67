/** Packets of the binary protocol, in strings with one character for each byte. */

export const HEADER_BYTES = 24;

export const Opcode = {
  get: 0x00,
  set: 0x01,
  add: 0x02,
  replace: 0x03,
  delete: 0x04,
  increment: 0x05,
  decrement: 0x06,
  quit: 0x07,
  flush: 0x08,
  getQ: 0x09,
  noOp: 0x0a,
  version: 0x0b,
  getK: 0x0c,
  getKQ: 0x0d,
  append: 0x0e,
  prepend: 0x0f,
  stat: 0x10,
  setQ: 0x11,
  addQ: 0x12,
  replaceQ: 0x13,
  deleteQ: 0x14,
  incrementQ: 0x15,
  decrementQ: 0x16,
  quitQ: 0x17,
  flushQ: 0x18,
  appendQ: 0x19,
  prependQ: 0x1a,
  touch: 0x1c,
  gat: 0x1d,
  gatQ: 0x1e,
  saslList: 0x20,
  saslStart: 0x21,
  saslStep: 0x22,
  gatK: 0x23,
  gatKQ: 0x24,
};

/** Big-endian, and cut to its width. */
export function uint(bytes, value) {
  const digits = BigInt.asUintN(8 * bytes, BigInt(value)).toString(16);
  return Buffer.from(digits.padStart(2 * bytes, "0"), "hex").toString("latin1");
}

/** A request, unless `magic` says otherwise. A length that is given need not be true. */
export function packet(opcode, fields = {}) {
  const { magic = 0x80, extras = "", key = "", value = "", dataType = 0, status = 0, opaque = 0, casId = 0 } = fields;
  const body = extras + key + value;
  const { keyLength = key.length, bodyLength = body.length } = fields;
  const start = uint(1, magic) + uint(1, opcode) + uint(2, keyLength) + uint(1, extras.length) + uint(1, dataType);
  return start + uint(2, status) + uint(4, bodyLength) + uint(4, opaque) + uint(8, casId) + body;
}

export const response = (opcode, fields) => packet(opcode, { magic: 0x81, ...fields });

/** The fields of each packet, as `packet` takes them. It throws unless the text is whole packets. */
export function parsePackets(text) {
  const bytes = Buffer.from(text, "latin1");
  const packets = [];
  for (let at = 0; at < bytes.length; ) {
    const keyStart = at + HEADER_BYTES + bytes.readUInt8(at + 4);
    const valueStart = keyStart + bytes.readUInt16BE(at + 2);
    const end = at + HEADER_BYTES + bytes.readUInt32BE(at + 8);
    if (valueStart > end || end > bytes.length) throw new Error(`no whole packet at ${at} of ${bytes.length} bytes`);
    packets.push({
      magic: bytes[at],
      opcode: bytes[at + 1],
      dataType: bytes[at + 5],
      status: bytes.readUInt16BE(at + 6),
      opaque: bytes.readUInt32BE(at + 12),
      casId: bytes.readBigUInt64BE(at + 16),
      extras: text.slice(at + HEADER_BYTES, keyStart),
      key: text.slice(keyStart, valueStart),
      value: text.slice(valueStart, end),
    });
    at = end;
  }
  return packets;
}
