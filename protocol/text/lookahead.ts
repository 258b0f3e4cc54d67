/**
 * Splits pipelined requests into lines a batch at a time, and prefetches their keys together. Where the next line
 * starts is a guess, so a line is used only if the protocol really arrives there.
 */
import type { Bytes } from "../../base/bytes.js";
import type { Length, Offset } from "../../base/units.js";
import { BATCH_MAX_KEYS } from "../../indexes/index.js";
import { KeyBatch } from "../../store/read/prefetcher.js";
import type { Store } from "../../store/store.js";
import { Command, hasValue, isRetrieval, takesKey } from "./commands.js";
import { Line } from "./line.js";
import { endOfValue } from "./value.js";

export class Lookahead {
  private readonly lines: readonly Line[] = Array.from({ length: BATCH_MAX_KEYS }, () => new Line());
  private readonly batch: KeyBatch = new KeyBatch();
  private count: number = 0;
  private next: number = 0;

  constructor(
    private readonly store: Store,
    private readonly lineMaxBytes: Length,
  ) {}

  /** Must be called when the input changes. */
  forget(): void {
    this.next = this.count;
  }

  /** The line at `start`, if it ends before `limit`. */
  lineAt(input: Bytes, start: Offset, limit: Offset): Line | undefined {
    if (this.next === this.count || this.lines[this.next].begin !== start) this.fill(input, start, limit);
    return this.next < this.count ? this.lines[this.next++] : undefined;
  }

  /** Whether the next line that is already split stores a value. */
  get isWriteNext(): boolean {
    return this.next < this.count && hasValue(this.lines[this.next].command);
  }

  /** Whether the next line that is already split is at `start`, and stores a value. It is not a long line. */
  hasWriteAt(start: Offset): boolean {
    return this.isWriteNext && this.lines[this.next].begin === start;
  }

  /** The line that `hasWriteAt` has just seen. */
  takeLine(): Line {
    return this.lines[this.next++];
  }

  private readonly fill = (input: Bytes, start: Offset, limit: Offset): void => {
    const { batch, lines } = this;
    batch.clear();
    let count = 0;
    for (let at = start; at < limit && count < lines.length; count++) {
      const line = lines[count];
      // A long line is split only once it is the next to run, so that a wasted guess costs little.
      if (!line.split(input, at, count === 0 ? limit : Math.min(limit, at + this.lineMaxBytes))) break;
      addKeyOfLine(batch, line);
      at = hasValue(line.command) ? endOfValue(line) : line.end;
    }
    this.count = count;
    this.next = 0;
    this.store.prefetch(batch);
  };
}

/** Adds the line's first key, if it has one. */
export function addKeyOfLine(batch: KeyBatch, line: Line): void {
  const { command, count } = line;
  if (count < 2 || !takesKey(command)) return;
  batch.writes ||= !isRetrieval(command) && command !== Command.metaGet && command !== Command.boxGet;
  line.slice(command === Command.gat || command === Command.gats ? Math.min(2, count - 1) : 1, batch.next());
}
