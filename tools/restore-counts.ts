/**
 * Counts what happened to the entries of a restore, and reports the losses. A box is counted only if its item was
 * stored.
 */
import { OperatorError, quote } from "../base/errors.js";
import { boxes, dimensions, items, itemsWithBoxes } from "./invocation.js";

export class RestoreCounts {
  stored: number = 0;
  expired: number = 0;
  refused: number = 0;
  /** All items that the target evicted during the restore, including its own. */
  evicted: number = 0;
  boxesStored: number = 0;
  boxesWithoutRoom: number = 0;
  /** Their keys cannot be spelt in `box_set`. */
  boxesUnreachable: number = 0;
  private boxesUnwanted: number = 0;
  private mismatch: Mismatch | undefined;

  constructor(private readonly place: string) {}

  get restored(): string {
    return `restored ${itemsWithBoxes(this.stored, this.boxesStored)}`;
  }

  /** All that was lost, in one line. Undefined if nothing was. */
  get failure(): OperatorError | undefined {
    const losses = Array.from(this.losses());
    if (losses.length === 0) return undefined;
    const remedies = new Set(losses.map(([, remedy]) => remedy));
    return new OperatorError(
      losses.map(([reason]) => reason).join(", and "),
      `${Array.from(remedies).join(", and ")}, and restore again`,
    );
  }

  noteUnwantedBox(mismatch: Mismatch): void {
    this.boxesUnwanted++;
    this.mismatch = mismatch;
  }

  private *losses(): Generator<Loss> {
    const { refused, evicted, mismatch } = this;
    const place = quote(this.place);
    const moreRoom = "give it a larger -m, or -I for large items";
    if (refused + evicted > 0)
      yield [`${items(refused + evicted)} did not fit: ${place} refused ${refused} and evicted ${evicted}`, moreRoom];
    if (this.boxesWithoutRoom > 0) yield [`${leftOut(this.boxesWithoutRoom)} for lack of room`, moreRoom];
    if (this.boxesUnreachable > 0)
      yield [`${leftOut(this.boxesUnreachable)}, since box_set cannot spell binary keys`, "name a pool instead"];
    if (mismatch === undefined) return;
    const [reason, remedy] = explain(mismatch, place);
    yield [`${leftOut(this.boxesUnwanted)}, since ${reason}`, remedy];
  }
}

/** The dimensions of the dump's boxes, and of those that the target takes, if it takes any. */
export interface Mismatch {
  readonly offered: number;
  readonly taken: number | undefined;
  readonly isPool: boolean;
}

type Loss = readonly [reason: string, remedy: string];

function leftOut(count: number): string {
  return `${boxes(count)} ${count === 1 ? "was" : "were"} left out`;
}

function explain({ offered, taken, isPool }: Mismatch, place: string): Loss {
  if (taken === undefined) return [`${place} knows no boxes`, "if you need them, name a stillcached or a pool"];
  return [
    `the dump's have ${dimensions(offered)} and those of ${place} have ${taken}`,
    isPool ? "delete its boxes or name a new pool" : `start it with --box-dimensions ${offered}`,
  ];
}
