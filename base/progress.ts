/** How a long task reports its progress. */
/** Reports that more units of work are done. The default is one. */
export type Advance = (units?: number) => void;

/** Is called when a long task begins, such as "checking the pool". */
export type Track = (task: string, totalUnits: number) => Advance;

export const UNTRACKED: Track = () => () => {};
