/**
 * An *intent* records the blocks that one operation takes and frees. It is made durable before the operation commits,
 * so that recovery can finish the operation.
 *
 *   │ checksum │ sequence │ entries, words │ commit block │ commit offset │ commit value │ entry │ … │ word │ …
 *   entry:  │ step, class, count in span │ span │ slot or pages │ count in class │
 *   word:   │ block │ offset │ low half │ high half │
 *
 * The operation has committed exactly when its commit word holds the commit value. Entries hold the resulting counts,
 * not differences, so that applying one twice does no harm. Words are staged 64-bit stores, which are made in order
 * after the commit. With them, one operation can change several nodes, or two indexes.
 *
 * Intents alternate between two slots. An intent's changes to the heap's metadata are fenced only by the next intent,
 * which saves a fence in every operation. So recovery may need the last two intents.
 */
import { mix } from "../../base/checksum.js";
import { expectIntact, invariant } from "../../base/errors.js";
import { BASE, type Length, NULL, type Offset, type Page, type Ref } from "../../base/units.js";
import { type Geometry, Region, Size } from "../layout.js";
import type { Medium } from "../medium.js";
import type { SizeClass, SizeClasses } from "./size-classes.js";

export const enum Step {
  take,
  free,
  open,
  close,
}

const enum Field {
  checksum = 0,
  sequence = checksum + 4,
  counts = sequence + 4,
  commitBlock = counts + 4,
  commitOffset = commitBlock + 4,
  commitValue = commitOffset + 4,
  entries = commitValue + 4,
}

const enum EntryField {
  packed = 0,
  span = packed + 4,
  slotOrPages = span + 4,
  inClass = slotOrPages + 4,
  bytes = inClass + 4,
}

/** The 32-bit parts of a staged word. Together they have the size of an entry. */
const enum WordPart {
  block,
  offset,
  low,
  high,
  count,
}

const enum Counts {
  entriesMask = 0xffff,
  wordsShift = 16,
}

/** The commit offset of an operation that has no commit word. It commits when its intent is durable. */
export const NO_COMMIT_WORD: Offset = -1;
export const ENTRIES_MAX: number = Math.floor((Size.intent - Field.entries) / EntryField.bytes);
/** Not zero, so that a slot of zeros fails its checksum. */
const CHECKSUM_SEED = 0x1d872b41;

function slotAt(sequence: number): Offset {
  return Region.intents + (sequence & 1) * Size.intent;
}

/** The sequence number of the last intent written. It wraps. */
export function lastSequence(medium: Medium): number {
  const even = medium.loadFixed(Region.intents + Field.sequence);
  const odd = medium.loadFixed(Region.intents + Size.intent + Field.sequence);
  return ((odd - even) | 0) > 0 ? odd : even;
}

/**
 * Whether the intent of a finished operation fails its checksum. Recovery would mistake that damage for a torn write.
 * `finished` is the sequence number of the last finished operation, and only its slot is checked. If it is left out, no
 * operation was in progress, and both slots are checked.
 */
export function hasDamagedIntent(medium: Medium, finished?: number): boolean {
  return [slotAt(0), slotAt(1)].some((slot) => {
    const isUnused = medium.loadFixed(slot + Field.checksum) === 0;
    return !isUnused && (finished === undefined || slot === slotAt(finished)) && !passesChecksum(medium, slot);
  });
}

export class Entry {
  step: Step = Step.take;
  span: Page = 0;
  slotOrPages: number = 0;
  /** How many blocks of the span are taken after this step. */
  inSpan: number = 0;
  /**
   * How many blocks of the class are taken after this step. If a span opens or closes, how many pages the class has.
   */
  inClass: number = 0;
  /** It is computed from the span and the slot, and is not stored in the pool. */
  block: Ref = NULL;

  constructor(public sizeClass: SizeClass) {}
}

/** An intent in this thread's memory: one that is being built, or one read back for recovery. */
export class Intent {
  readonly entries: Entry[] = [];
  entryCount: number = 0;
  wordCount: number = 0;
  sequence: number = 0;
  private readonly words: Int32Array = new Int32Array(ENTRIES_MAX * WordPart.count);
  private commitBlock: Ref = BASE;
  private commitOffset: Offset = NO_COMMIT_WORD;
  private commitValue: number = 0;

  constructor(
    private readonly medium: Medium,
    private readonly classes: SizeClasses,
  ) {
    while (this.entries.length < ENTRIES_MAX) this.entries.push(new Entry(classes.all[0]));
  }

  /** The intents in the pool that pass their checksums, oldest first. */
  static readAll(medium: Medium, classes: SizeClasses): Intent[] {
    return [slotAt(0), slotAt(1)]
      .filter((slot) => passesChecksum(medium, slot))
      .map((slot) => new Intent(medium, classes).read(slot))
      .sort((a, b) => (a.sequence - b.sequence) | 0);
  }

  /** Checks an intent that was read from the pool: its commit word and its staged words must lie in the pool. */
  checkWords(geometry: Geometry): void {
    const { words, commitBlock, commitOffset } = this;
    let isSound = commitOffset === NO_COMMIT_WORD || isWordOfPool(geometry, commitBlock, commitOffset, 4);
    for (let first = 0; first < this.wordCount * WordPart.count; first += WordPart.count) {
      isSound &&= isWordOfPool(geometry, words[first + WordPart.block] as Ref, words[first + WordPart.offset], 8);
    }
    expectIntact(isSound, "an intent names an impossible word");
  }

  /**
   * Returns whether the operation has committed. It first flushes the intent and the commit word, because a killed
   * process may not have done so.
   */
  flushAndCheckCommit(): boolean {
    this.medium.flush(
      BASE,
      slotAt(this.sequence),
      Field.entries + (this.entryCount + this.wordCount) * EntryField.bytes,
    );
    if (this.commitOffset !== NO_COMMIT_WORD) this.medium.flush(this.commitBlock, this.commitOffset, 4);
    this.medium.fence();
    if (this.commitOffset === NO_COMMIT_WORD) return true;
    return this.medium.load32(this.commitBlock, this.commitOffset) === this.commitValue;
  }

  takes(span: Page, slot: number): boolean {
    for (let nth = 0; nth < this.entryCount; nth++) {
      const entry = this.entries[nth];
      if (entry.step === Step.take && entry.span === span && entry.slotOrPages === slot) return true;
    }
    return false;
  }

  freesBlock(): boolean {
    for (let nth = 0; nth < this.entryCount; nth++) if (this.entries[nth].step === Step.free) return true;
    return false;
  }

  /** Appends an entry, whose counts the caller fills in. */
  add(step: Step, sizeClass: SizeClass, span: Page, slotOrPages: number): Entry {
    invariant(this.entryCount < this.entries.length, "an operation takes and gives too many blocks");
    const entry = this.entries[this.entryCount++];
    entry.step = step;
    entry.sizeClass = sizeClass;
    entry.span = span;
    entry.slotOrPages = slotOrPages;
    return entry;
  }

  addWord(block: Ref, at: Offset, low: number, high: number): void {
    invariant(this.entryCount + this.wordCount < ENTRIES_MAX, "an operation changes too many words");
    invariant((at & 7) === 0, "a word that follows a commit is not aligned");
    const first = this.wordCount++ * WordPart.count;
    this.words[first + WordPart.block] = block;
    this.words[first + WordPart.offset] = at;
    this.words[first + WordPart.low] = low;
    this.words[first + WordPart.high] = high;
  }

  /** Makes the intent durable, with its first word as the commit word. */
  persistForFirstWord(sequence: number): void {
    const { words } = this;
    invariant(this.wordCount > 0, "an operation has no word to commit");
    this.persist(sequence, words[WordPart.block] as Ref, words[WordPart.offset], words[WordPart.low]);
  }

  /**
   * Stores the staged words. Because of the fence, recovery needs to repeat only the last intent's words. To repeat
   * older ones could undo a later commit.
   */
  storeWords(): void {
    const { medium, words } = this;
    for (let first = 0; first < this.wordCount * WordPart.count; first += WordPart.count) {
      const block = words[first + WordPart.block] as Ref;
      const at = words[first + WordPart.offset];
      medium.commit64(block, at, words[first + WordPart.low], words[first + WordPart.high]);
      medium.flush(block, at, 8);
    }
    medium.fence();
    this.wordCount = 0;
  }

  /** Makes the intent durable, and with it everything that was flushed before. */
  readonly persist = (sequence: number, commitBlock: Ref, commitOffset: Offset, commitValue: number): void => {
    const { medium, entries, entryCount } = this;
    if (commitOffset !== NO_COMMIT_WORD) {
      invariant((commitOffset & 3) === 0, "a commit word is not aligned");
      // Otherwise recovery would find the value there, and finish an operation that has not committed.
      invariant(medium.load32(commitBlock, commitOffset) !== (commitValue | 0), "a commit does not change its word");
    }
    const slot = slotAt(sequence);
    this.sequence = sequence;
    let sum = put(medium, slot + Field.sequence, sequence, CHECKSUM_SEED);
    sum = put(medium, slot + Field.counts, entryCount | (this.wordCount << Counts.wordsShift), sum);
    sum = put(medium, slot + Field.commitBlock, commitBlock, sum);
    sum = put(medium, slot + Field.commitOffset, commitOffset, sum);
    sum = put(medium, slot + Field.commitValue, commitValue, sum);
    let at = slot + Field.entries;
    for (let nth = 0; nth < entryCount; nth++, at += EntryField.bytes) {
      const entry = entries[nth];
      sum = put(medium, at + EntryField.packed, entry.step | (entry.sizeClass.id << 8) | (entry.inSpan << 16), sum);
      sum = put(medium, at + EntryField.span, entry.span, sum);
      sum = put(medium, at + EntryField.slotOrPages, entry.slotOrPages, sum);
      sum = put(medium, at + EntryField.inClass, entry.inClass, sum);
    }
    if (this.wordCount > 0) sum = this.putWords(at, sum);
    medium.storeFixed(slot + Field.checksum, sum);
    medium.flush(BASE, slot, at - slot + this.wordCount * EntryField.bytes);
    medium.fence();
  };

  private putWords(at: Offset, sumSoFar: number): number {
    invariant(this.entryCount + this.wordCount <= ENTRIES_MAX, "an operation outgrows its intent");
    let sum = sumSoFar;
    for (let part = 0; part < this.wordCount * WordPart.count; part++)
      sum = put(this.medium, at + 4 * part, this.words[part], sum);
    return sum;
  }

  private read(slot: Offset): this {
    const load = (at: Offset): number => this.medium.loadFixed(slot + at);
    this.sequence = load(Field.sequence);
    this.commitBlock = load(Field.commitBlock) as Ref;
    this.commitOffset = load(Field.commitOffset);
    this.commitValue = load(Field.commitValue);
    let at: Offset = Field.entries;
    for (; this.entryCount < (load(Field.counts) & Counts.entriesMask); at += EntryField.bytes) {
      const packed = load(at + EntryField.packed);
      const sizeClass = this.classes.withId((packed >> 8) & 0xff);
      expectIntact(sizeClass !== undefined, "an intent names an unknown size class");
      expectIntact((packed & 0xff) <= Step.close, "an intent has an unknown step");
      const entry = this.add(packed & 0xff, sizeClass, load(at + EntryField.span), load(at + EntryField.slotOrPages));
      entry.inSpan = packed >> 16;
      entry.inClass = load(at + EntryField.inClass);
    }
    this.wordCount = load(Field.counts) >>> Counts.wordsShift;
    for (let part = 0; part < this.wordCount * WordPart.count; part++) this.words[part] = load(at + 4 * part);
    return this;
  }
}

/** Stores a word, and adds it to the checksum. */
function put(medium: Medium, at: Offset, word: number, sum: number): number {
  medium.storeFixed(at, word);
  return mix(sum, word);
}

function isWordOfPool(geometry: Geometry, block: Ref, at: Offset, bytes: Length): boolean {
  const start = block * 2 ** geometry.unitShift;
  const windowEnd = Math.min(start - (start % Size.window) + Size.window, geometry.poolBytes);
  return block >= 0 && at >= 0 && at % bytes === 0 && start + at >= Region.indexRoot && start + at < windowEnd;
}

function passesChecksum(medium: Medium, slot: Offset): boolean {
  const counts = medium.loadFixed(slot + Field.counts);
  const rows = (counts & Counts.entriesMask) + (counts >>> Counts.wordsShift);
  if (rows > ENTRIES_MAX) return false;
  const end = slot + Field.entries + rows * EntryField.bytes;
  let sum = CHECKSUM_SEED;
  for (let at = slot + Field.sequence; at < end; at += 4) sum = mix(sum, medium.loadFixed(at));
  return sum === medium.loadFixed(slot + Field.checksum);
}
