/** Counts work that is done: one unit, unless it is told how many. */
export type Advance = (units?: number) => void;

/** Is told when a long task begins, such as "checking the pool", and how many units it has. */
export type Track = (task: string, totalUnits: number) => Advance;

export const UNTRACKED: Track = () => () => {};
