import { INDEX_NAMES } from "../../dist/indexes/registry.js";
import { REBALANCINGS } from "../support/boxes.js";
import { BOXED_ITEM_SCENARIOS, TREE_SCENARIOS } from "./box-scenarios.js";
import { scenariosOf } from "./scenarios.js";

export const SUBJECTS = [...INDEX_NAMES, "boxes"];

/** Each scenario's name, and a function that runs it and returns its images. Boxes take the key indexes in turn. */
export function runsOf(subject, seed) {
  if (subject !== "boxes")
    return Object.entries(scenariosOf(subject)).map(([name, scenario]) => [
      name,
      () => scenario({ indexName: subject, seed }),
    ]);
  const indexName = INDEX_NAMES[seed % INDEX_NAMES.length];
  return Object.entries({ ...TREE_SCENARIOS, ...BOXED_ITEM_SCENARIOS }).flatMap(([name, scenario]) =>
    REBALANCINGS.map((rebalancing) => [
      `${name}, with ${rebalancing.name}`,
      async () => (await scenario({ indexName, rebalancing, seed })).images,
    ]),
  );
}
