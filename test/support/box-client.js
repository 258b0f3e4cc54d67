/** The box commands over a `Client`. */
import assert from "node:assert/strict";

export const everywhere = (dimensions) => [...Array(dimensions).fill(-Infinity), ...Array(dimensions).fill(Infinity)];

export function meets(box, query) {
  const dimensions = box.length / 2;
  return box
    .slice(0, dimensions)
    .every((min, axis) => min <= query[dimensions + axis] && box[dimensions + axis] >= query[axis]);
}

/** Stores an item for each pair of a key and a box. */
export async function plant(client, boxes) {
  const requests = Array.from(
    boxes,
    ([key, box]) => `set ${key} 0 0 1 noreply\r\nv\r\nbox_set ${key} ${box.join(" ")} noreply\r\n`,
  );
  assert.equal(await client.ask(`${requests.join("")}mn`), "MN");
}

export async function readPage(client) {
  const keys = [];
  let line = await client.line();
  for (; line.startsWith("KEY "); line = await client.line()) keys.push(line.slice("KEY ".length));
  assert.match(line, /^(END|NEXT \S+)$/);
  assert.equal(new Set(keys).size, keys.length, "a reply repeats a key");
  return { keys, cursor: line.split(" ")[1] };
}

export async function page(client, query, limit, cursor) {
  client.send(`box_search ${query.join(" ")} limit=${limit}${cursor ? ` cursor=${cursor}` : ""}\r\n`);
  const found = await readPage(client);
  assert.ok(found.keys.length <= limit);
  return found;
}

/** The keys of every page from `cursor` on, sorted. */
export async function search(client, query, limit = 1000, cursor = undefined) {
  const keys = [];
  let next = cursor;
  do {
    const found = await page(client, query, limit, next);
    keys.push(...found.keys);
    next = found.cursor;
  } while (next !== undefined);
  return keys.sort();
}
