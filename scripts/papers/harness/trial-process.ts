/** The child process that runs one trial. It gets a `TrialSpec` as JSON, and sends the figures to its parent. */
import { exitWhenWritten } from "../../../server/process/exit.js";
import { loadExperiment } from "../catalogue.js";
import type { Scale } from "./experiment.js";

export interface TrialSpec {
  readonly name: string;
  readonly given: object;
  readonly scale: Scale;
}

const { name, given, scale }: TrialSpec = JSON.parse(process.argv[2]);
const figures: Record<string, number> = await (await loadExperiment(name)).trial(given, scale);
process.send?.(figures, () => exitWhenWritten());
