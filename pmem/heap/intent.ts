/**
 * What one operation takes from the heap and gives back, written down before the operation commits.
 *
 *   │ checksum │ sequence │ entries │ commit block │ commit offset │ commit value │ entry │ entry │ …
 *   entry:  │ step, class, count in span │ span │ slot or pages │ count in class │
 *
 * The operation has happened exactly when its commit word holds the commit value. Entries carry the counts that
 * result, not differences, so that applying one twice does no harm.
 *
 * Intents alternate between two slots. An intent's changes to the ledger are fenced only by the next intent, so
 * recovery may need the last two; that spares every operation a fence.
 */
import { mix } from "../checksum.js";
import { invariant } from "../errors.js";
import { Region, Size } from "../layout.js";
import type { Medium } from "../medium.js";
import { BASE, type Offset, type Page, type Ref } from "../units.js";

export const enum Step {
  take,
  give,
  open,
  close,
}

/** Positions in words. */
const enum Word {
  checksum,
  sequence,
  entryCount,
  commitBlock,
  commitOffset,
  commitValue,
  entries,
}

const enum EntryWord {
  packed,
  span,
  slotOrPages,
  inClass,
  count,
}

/** The commit offset of an operation that has no commit word, and has happened once its intent is durable. */
export const NO_COMMIT_WORD: Offset = -1;
const SLOT_WORDS: number = Size.intent / 4;
export const ENTRIES_MAX: number = Math.floor((SLOT_WORDS - Word.entries) / EntryWord.count);
/** Not zero, so that a slot of zeros is no intent. */
const CHECKSUM_SEED = 0x1d872b41;

function slotAt(sequence: number): Offset {
  return Region.intents + (sequence & 1) * Size.intent;
}

/** The sequence number of the last intent written. It wraps. */
export function lastSequence(medium: Medium): number {
  const even = medium.loadFixed(slotAt(0) + 4 * Word.sequence);
  const odd = medium.loadFixed(slotAt(1) + 4 * Word.sequence);
  return ((odd - even) | 0) > 0 ? odd : even;
}

/** An intent in this thread's memory: one that is being drawn up, or one read back for recovery. */
export class Intent {
  entryCount: number = 0;
  private readonly words: Int32Array = new Int32Array(SLOT_WORDS);

  constructor(private readonly medium: Medium) {}

  /** The whole intents in the pool, oldest first. */
  static readAll(medium: Medium): Intent[] {
    return [0, 1]
      .map((slot) => new Intent(medium).read(slot))
      .filter((intent) => intent !== undefined)
      .sort((a, b) => (a.sequence - b.sequence) | 0);
  }

  get sequence(): number {
    return this.words[Word.sequence];
  }

  get hasHappened(): boolean {
    const at = this.words[Word.commitOffset];
    if (at === NO_COMMIT_WORD) return true;
    return this.medium.load32(this.words[Word.commitBlock] as Ref, at) === this.words[Word.commitValue];
  }

  add(step: Step, classId: number, span: Page, slotOrPages: number, inSpan: number, inClass: number): void {
    invariant(this.entryCount < ENTRIES_MAX, "an operation takes and gives too many blocks");
    const entry = Word.entries + this.entryCount++ * EntryWord.count;
    this.words[entry + EntryWord.packed] = step | (classId << 8) | (inSpan << 16);
    this.words[entry + EntryWord.span] = span;
    this.words[entry + EntryWord.slotOrPages] = slotOrPages;
    this.words[entry + EntryWord.inClass] = inClass;
  }

  step(entry: number): Step {
    return this.field(entry, EntryWord.packed) & 0xff;
  }

  classId(entry: number): number {
    return (this.field(entry, EntryWord.packed) >> 8) & 0xff;
  }

  inSpan(entry: number): number {
    return this.field(entry, EntryWord.packed) >> 16;
  }

  span(entry: number): Page {
    return this.field(entry, EntryWord.span);
  }

  slotOrPages(entry: number): number {
    return this.field(entry, EntryWord.slotOrPages);
  }

  inClass(entry: number): number {
    return this.field(entry, EntryWord.inClass);
  }

  /** Makes the intent durable, and with it everything that was flushed before. */
  persist(sequence: number, commitBlock: Ref, commitOffset: Offset, commitValue: number): void {
    const { medium, words } = this;
    words[Word.sequence] = sequence;
    words[Word.entryCount] = this.entryCount;
    words[Word.commitBlock] = commitBlock;
    words[Word.commitOffset] = commitOffset;
    words[Word.commitValue] = commitValue;
    words[Word.checksum] = this.checksum();
    const slot = slotAt(sequence);
    const length = this.wordCount();
    for (let word = 0; word < length; word++) medium.storeFixed(slot + 4 * word, words[word]);
    medium.flush(BASE, slot, 4 * length);
    medium.fence();
  }

  private read(slot: number): Intent | undefined {
    for (let word = 0; word < SLOT_WORDS; word++) this.words[word] = this.medium.loadFixed(slotAt(slot) + 4 * word);
    this.entryCount = this.words[Word.entryCount];
    const isWhole = this.entryCount >>> 0 <= ENTRIES_MAX && this.words[Word.checksum] === this.checksum();
    return isWhole ? this : undefined;
  }

  private checksum(): number {
    const length = this.wordCount();
    let sum = CHECKSUM_SEED;
    for (let word = Word.sequence; word < length; word++) sum = mix(sum, this.words[word]);
    return sum;
  }

  private wordCount(): number {
    return Word.entries + this.entryCount * EntryWord.count;
  }

  private field(entry: number, word: EntryWord): number {
    return this.words[Word.entries + entry * EntryWord.count + word];
  }
}
