/**
 * Decodes base64 keys, which some clients send in every request. `Buffer` would allocate, and would accept invalid
 * text.
 */
import { Bytes, type Slice } from "../../base/bytes.js";
import { KEY_MAX_BYTES } from "../../indexes/index.js";

const ALPHABET = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
const SEXTETS: Int8Array = Int8Array.from({ length: 256 }, (_, char) => ALPHABET.indexOf(String.fromCharCode(char)));
const PAD = 0x3d;

export class KeyDecoder {
  private readonly decoded: Bytes = Bytes.allocate(KEY_MAX_BYTES);

  /** Points `key` at its decoded bytes, which last until the next call. False unless it is padded base64 of some bytes. */
  decode(key: Slice): boolean {
    const text = key.bytes.u8;
    let end = key.start + key.length;
    if (key.length % 4 !== 0) return false;
    for (let pads = 0; pads < 2 && text[end - 1] === PAD; pads++) end--;
    let length = 0;
    for (let at = key.start, bits = 0, count = 0; at < end; at++) {
      const sextet = SEXTETS[text[at]];
      if (sextet < 0) return false;
      bits = (bits << 6) | sextet;
      count += 6;
      if (count < 8) continue;
      count -= 8;
      this.decoded.u8[length++] = bits >> count;
    }
    key.point(this.decoded, 0, length);
    return length > 0;
  }
}
