/** One trial. It gets its order as JSON, and sends its figures back. */
import { exitWhenWritten } from "../../../server/process/exit.js";
import { loadExperiment } from "../catalogue.js";
import type { Scale } from "./experiment.js";

export interface Order {
  readonly name: string;
  readonly given: object;
  readonly scale: Scale;
}

const { name, given, scale }: Order = JSON.parse(process.argv[2]);
const figures: Record<string, number> = await (await loadExperiment(name)).trial(given, scale);
process.send?.(figures, () => exitWhenWritten());
