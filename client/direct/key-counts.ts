/** Counts the unfinished commands of each key, so that a later command can tell whether it must wait for one. */
/** The key `undefined` stands for a command with no single key, which overlaps every key. */
export class KeyCounts {
  private readonly counts: Map<string | undefined, number> = new Map();

  overlaps(key: string | undefined): boolean {
    const { counts } = this;
    return counts.size > 0 && (key === undefined || counts.has(key) || counts.has(undefined));
  }

  add(key: string | undefined): void {
    this.counts.set(key, (this.counts.get(key) ?? 0) + 1);
  }

  remove(key: string | undefined): void {
    const count = this.counts.get(key) ?? 0;
    if (count > 1) this.counts.set(key, count - 1);
    else this.counts.delete(key);
  }
}
