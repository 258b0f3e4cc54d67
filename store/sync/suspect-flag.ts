/** A server that stops on a fault sets this flag, so that the next start checks the pool in full. */
import { Word } from "./shared-words.js";

export function setSuspect(sharedWords: ArrayBufferLike, isSuspect: boolean): void {
  new Int32Array(sharedWords)[Word.isSuspect] = isSuspect ? 1 : 0;
}

export function isSuspect(sharedWords: ArrayBufferLike): boolean {
  return new Int32Array(sharedWords)[Word.isSuspect] !== 0;
}
