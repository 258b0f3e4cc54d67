/** A progress bar, which is shown only on a terminal. */
import { Presets, SingleBar } from "cli-progress";

const ITEMS_PER_UPDATE = 4096;

export class Progress {
  count: number = 0;
  private shownAt: number = 0;
  private readonly bar: SingleBar | undefined;

  private constructor(title: string, total: number | undefined) {
    if (!process.stderr.isTTY) return;
    const format =
      total === undefined ? `${title} {value} items` : `${title} {bar} {percentage}% · {value} of {total} items`;
    this.bar = new SingleBar({ format, clearOnComplete: true, barsize: 30, linewrap: true }, Presets.shades_classic);
    this.bar.start(total ?? 0, 0);
  }

  readonly add = (items: number = 1): void => {
    this.count += items;
    if (this.count - this.shownAt < Math.min(ITEMS_PER_UPDATE, this.shownAt / 100)) return;
    this.shownAt = this.count;
    this.bar?.update(this.count);
  };

  /** A `total` is an estimate. */
  static async during<Result>(
    title: string,
    total: number | undefined,
    work: (progress: Progress) => Result | Promise<Result>,
  ): Promise<Result> {
    const progress = new Progress(title, total);
    try {
      return await work(progress);
    } finally {
      progress.bar?.stop();
    }
  }
}
