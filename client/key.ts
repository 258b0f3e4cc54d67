/** Checks a key before it is sent, so that no key can change the meaning of a command. */
import { KEY_MAX_BYTES } from "../indexes/index.js";
import { invalid } from "./invalid.js";

const PRINTABLE_ASCII: RegExp = /^[!-~]+$/;
/** A lone surrogate would be sent as U+FFFD, and so name another key. */
const FORBIDDEN: RegExp = /[ \p{Cc}\p{Cs}]/u;

/** Returns the key, or throws if it is not one valid word of the protocol. Other one-word arguments use it too. */
export function checkKey(key: string, name: string = "a key"): string {
  if (typeof key !== "string") throw invalid(name, "be a string", key);
  if (key.length <= KEY_MAX_BYTES && PRINTABLE_ASCII.test(key)) return key;
  if (key === "" || Buffer.byteLength(key) > KEY_MAX_BYTES) {
    throw invalid(name, `have 1 to ${KEY_MAX_BYTES} bytes of UTF-8`, key);
  }
  if (FORBIDDEN.test(key)) throw invalid(name, "have no space, control character or lone surrogate", key);
  return key;
}
