// Writes and reads as another user. It loads its code first, which that user may be unable to read.
import "../../dist/client/direct/direct-channel.js";
import { connect } from "../../dist/client/index.js";
import { loadIndex, RECOMMENDED_NAMES } from "../../dist/indexes/registry.js";

const [port, pool, id] = process.argv.slice(2);
await Promise.all(RECOMMENDED_NAMES.map(loadIndex));
process.setgroups([]);
process.setgid(Number(id));
process.setuid(Number(id));
try {
  const cache = await connect({ port: Number(port), pool, timeout: 60_000 });
  await cache.set("key", "value");
  console.log(cache.getSync("key").toString());
} catch (error) {
  console.log(error.code, error.message);
}
