/** A map whose keys are descriptors. They are small and dense, so an array does it without hashing. */
export class DescriptorMap<Value> {
  private readonly slots: (Value | undefined)[] = [];

  get(fd: number): Value | undefined {
    return fd < this.slots.length ? this.slots[fd] : undefined;
  }

  set(fd: number, value: Value): void {
    // One by one, since V8 turns an array with a long gap into a hash table.
    while (this.slots.length < fd) this.slots.push(undefined);
    this.slots[fd] = value;
  }

  delete(fd: number): void {
    this.slots[fd] = undefined;
  }

  values(): Value[] {
    return this.slots.filter((value) => value !== undefined);
  }
}
