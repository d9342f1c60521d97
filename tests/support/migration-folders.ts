import { pathToFileURL } from "node:url";

/** Writes a drizzle-kit folder inside `parent` from `{ tag: sql }`, and gives its URL. */
export async function migrationFolder(parent, migrations) {
  const path = await Deno.makeTempDir({ dir: parent, prefix: "migrations #" });
  await Deno.mkdir(`${path}/meta`);
  const entries = Object.keys(migrations).map((tag, idx) => ({ idx, tag, when: parseInt(tag) }));
  await Deno.writeTextFile(`${path}/meta/_journal.json`, JSON.stringify({ entries }));
  for (const [tag, sql] of Object.entries(migrations)) await Deno.writeTextFile(`${path}/${tag}.sql`, sql);
  return pathToFileURL(path);
}
