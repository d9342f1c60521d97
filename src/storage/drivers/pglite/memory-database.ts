import { PGlite } from "@electric-sql/pglite";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { digest } from "../../../mediator/values/digest.ts";
import { PgliteDriver } from "./driver.ts";

/** Its files are in memory already, and clearing PostgreSQL's usual 128 MB of buffers is half of a start. */
const startParams = [...PGlite.defaultStartParams, "-c", "shared_buffers=4MB"];

/** An empty database in memory. Making one takes seconds and loading one does not, so all of them load one kept image. */
export async function openMemoryDatabase(): Promise<PgliteDriver> {
  const database = await PGlite.create({ loadDataDir: await emptyImage(), startParams });
  return await PgliteDriver.over(database, "PGlite in memory");
}

async function emptyImage(): Promise<Blob> {
  // By the installed copy, since an image belongs to one version of PGlite, and the folder to one user.
  const installed = createRequire(import.meta.url).resolve("@electric-sql/pglite");
  const path = join(tmpdir(), `tenon-pglite-${await digest(installed, (await Deno.stat(installed)).mtime)}.tar`);
  const kept = await Deno.readFile(path).catch(() => undefined);
  if (kept) return new Blob([kept]);

  const database = await PGlite.create({ startParams });
  const image = await database.dumpDataDir("none");
  await database.close();
  const draft = `${path}.${crypto.randomUUID()}`;
  // If it cannot be kept, the next one is only slower.
  await Deno.writeFile(draft, await image.bytes()).then(() => Deno.rename(draft, path)).catch(() => {});
  return image;
}
