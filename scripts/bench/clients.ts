/** Benchmark: our client, compared with two from npm. */
import { invariant } from "../../base/errors.js";
import { connectAll, type Library } from "./clients/libraries.js";
import { type BenchOptions, median, type Report, whole } from "./report.js";
import { ServerProcess } from "./server-process.js";

interface Workload {
  readonly verb: "set" | "get";
  readonly valueBytes: number;
  readonly inFlight: number;
}

const KEY_COUNT = 1000;
const WORKLOADS: readonly Workload[] = [100, 10_000].flatMap((valueBytes) =>
  [1, 100].flatMap((inFlight) => (["set", "get"] as const).map((verb) => ({ verb, valueBytes, inFlight }))),
);
/** A turn is cut into slices, so that changes in the machine's speed affect every library equally. */
const SLICES = 10;

/** Returns how many milliseconds the requests took. */
async function run(library: Library, { verb, inFlight }: Workload, values: Buffer[], count: number): Promise<number> {
  let begun = 0;
  const caller = async (): Promise<void> => {
    while (begun < count) {
      const nth = begun++ % KEY_COUNT;
      const key = `key:${nth}`;
      const isRight =
        verb === "set"
          ? library.isStored(await library.set(key, values[nth]))
          : library.bytesIn(await library.get(key))?.equals(values[nth]);
      invariant(isRight === true, "a client gave a wrong answer");
    }
  };
  const began = performance.now();
  await Promise.all(Array.from({ length: inFlight }, caller));
  return performance.now() - began;
}

/** For each library, the median of its turns' requests a second. */
async function measure(libraries: Library[], workload: Workload, { keys, turns }: BenchOptions): Promise<number[]> {
  const values = Array.from({ length: KEY_COUNT }, (_, nth) => Buffer.alloc(workload.valueBytes, `${nth},`));
  const perSlice = Math.ceil(keys / (workload.inFlight === 1 ? 100 : 25) / SLICES);
  const rates: number[][] = libraries.map(() => []);
  // The last library's writes remain, and every library can read the flags that it sets.
  for (const library of libraries) await run(library, { ...workload, verb: "set" }, values, KEY_COUNT);
  for (const library of libraries) await run(library, workload, values, SLICES * perSlice);
  for (let turn = 0; turn < turns; turn++) {
    const ms = libraries.map(() => 0);
    for (let step = 0; step < SLICES * libraries.length; step++) {
      const nth = (step + Math.floor(step / libraries.length)) % libraries.length;
      ms[nth] += await run(libraries[nth], workload, values, perSlice);
    }
    for (const [nth, total] of ms.entries()) rates[nth].push((1000 * SLICES * perSlice) / total);
  }
  return rates.map(median);
}

export async function clients(options: BenchOptions): Promise<Report> {
  const server = await ServerProcess.start({ name: "stillcached", flags: ["-t", "1"], ourFlags: options.ourFlags });
  const libraries = await connectAll(server.port);
  const names = libraries.map(({ name }) => name);
  const rows = [["Request", "In flight", ...names, ...names.slice(1).map((name) => `Ours ÷ ${name}`)]];
  for (const workload of WORKLOADS) {
    const rates = await measure(libraries, workload, options);
    const ratios = rates.slice(1).map((rate) => (rates[0] / rate).toFixed(2));
    const request = `${workload.verb}, ${whole(workload.valueBytes)} bytes`;
    rows.push([request, String(workload.inFlight), ...rates.map(whole), ...ratios]);
  }
  for (const library of libraries) await library.close();
  await server.dispose();
  return {
    method: `Requests a second, each library on one connection to the same stillcached, with every answer checked. Medians of ${options.turns} interleaved turns.`,
    rows,
  };
}
