import { Contender, LOAD_CPU, type Name, SERVER_CPU } from "./contender.js";
import { fill } from "./load.js";
import { type BenchOptions, median, percent, type Report, whole } from "./report.js";
import { keyOf } from "./workload.js";

const SAMPLE_KEYS = 100;

/** The time from starting the process, after `kill -9`, to the answer to a `get`; and how much of that hits. */
export async function restart({ keys, turns, ourFlags }: BenchOptions): Promise<Report> {
  const rows = [["Server", "Items", "First answer, ms", "Items found"]];
  const cases: [Name, number][] = [
    ["stillcached", Math.ceil(keys / 100)],
    ["stillcached", 10 * keys],
    ["memcached", Math.ceil(keys / 100)],
  ];
  for (const [name, items] of cases) {
    const flags = ["-m", String(64 + Math.ceil(items / 8000))];
    const server = await Contender.start({ name, flags, ourFlags, cpus: `${SERVER_CPU},${LOAD_CPU}` });
    await fill(server.port, items);
    const sample = Array.from({ length: SAMPLE_KEYS }, (_, nth) => keyOf(Math.floor((nth * items) / SAMPLE_KEYS)));
    const times: number[] = [];
    let found = 0;
    while (times.length < turns) {
      await server.kill();
      const began = performance.now();
      const client = await server.launch();
      found += (await client.getAll(sample)).size;
      times.push(performance.now() - began);
      client.close();
    }
    rows.push([name, whole(items), whole(median(times)), percent(found / turns / new Set(sample).size)]);
    await server.dispose();
  }
  return { method: `After kill -9, with default threads and no HTTP; median of ${turns} restarts.`, rows };
}
