/** How many commands are under way for each key. One with no single key stands for all keys. */
export class KeyCounts {
  private readonly counts: Map<string | undefined, number> = new Map();

  concerns(key: string | undefined): boolean {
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
