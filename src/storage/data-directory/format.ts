import { StartupError } from "../../mediator/declare/startup-error.ts";

/** The layout of the data directory. A release that raises it must convert the directories of every earlier one. */
const DIRECTORY_FORMAT = 1;

/** The PostgreSQL behind PGlite. It cannot read the files of another major version, so this is part of the format. */
export const POSTGRES_MAJOR = 19;

async function readIfThere(path: string): Promise<string | undefined> {
  try {
    return (await Deno.readTextFile(path)).trim();
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    throw error;
  }
}

/** Only reads, so it can come before anything else is done in the directory. */
export async function checkFormat(directory: string): Promise<void> {
  const format = await readIfThere(`${directory}/format`);
  if (format === undefined || format === String(DIRECTORY_FORMAT)) return;
  throw new StartupError([
    /^\d+$/.test(format) && Number(format) > DIRECTORY_FORMAT
      ? `The data directory "${directory}" has format ${format}, and this Tenon reads format ${DIRECTORY_FORMAT}. ` +
        "Run the newer Tenon that wrote it, or restore a backup."
      : `The file "${directory}/format" holds no format version. Restore the data directory from a backup.`,
  ]);
}

/** Only reads. PostgreSQL records its major version among its own files. */
export async function checkPostgresMajor(directory: string): Promise<void> {
  const major = await readIfThere(`${directory}/pglite/PG_VERSION`);
  if (major === undefined || major === String(POSTGRES_MAJOR)) return;
  throw new StartupError([
    `The data directory "${directory}" was written by PostgreSQL ${major.slice(0, 20)}, and this Tenon embeds ` +
    `PostgreSQL ${POSTGRES_MAJOR}. Run the Tenon that wrote it, or restore a backup.`,
  ]);
}

/** Gives a directory without a format the current one. Call it under the directory's lock. */
export async function recordFormat(directory: string): Promise<void> {
  const path = `${directory}/format`;
  if (await readIfThere(path) !== undefined) return;
  // Written under another name, so that a crash leaves no empty file.
  await Deno.writeTextFile(`${path}.new`, `${DIRECTORY_FORMAT}\n`);
  await Deno.rename(`${path}.new`, path);
}
