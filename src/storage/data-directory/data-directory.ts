import { StartupError } from "../../mediator/declare/startup-error.ts";
import { checkFormat, checkPostgresMajor, recordFormat } from "./format.ts";

export class DataDirectoryInUse extends StartupError {}

function unusable(directory: string, cause: unknown): StartupError {
  if (cause instanceof StartupError) return cause;
  const why = cause instanceof Error ? cause.message : String(cause);
  return new StartupError([`Cannot use the data directory "${directory}": ${why}. Set TENON_DATA_DIR to another.`], {
    cause,
  });
}

/** Opens a file that only this user can read, in a data directory that it creates if need be. */
async function openIn(directory: string, name: string): Promise<Deno.FsFile> {
  try {
    await checkFormat(directory);
    await Deno.mkdir(directory, { recursive: true, mode: 0o700 });
    return await Deno.open(`${directory}/${name}`, { create: true, read: true, write: true, mode: 0o600 });
  } catch (cause) {
    throw unusable(directory, cause);
  }
}

/**
 * Keeps other processes out of the embedded database, which does not do so itself. The operating system holds the lock
 * and drops it when this process ends, however it ends. A directory of another format is refused untouched.
 */
export async function lockDataDirectory(directory: string): Promise<Disposable> {
  using held = new DisposableStack();
  try {
    await checkFormat(directory);
    await checkPostgresMajor(directory);
    if (!await held.use(await openIn(directory, "lock")).tryLock(true)) {
      throw new DataDirectoryInUse([
        `The data directory "${directory}" is in use by another process. Stop that one, or set TENON_DATA_DIR to another directory.`,
      ]);
    }
    await recordFormat(directory);
  } catch (cause) {
    throw unusable(directory, cause);
  }
  return held.move();
}

/** A random secret that is made at first use and then kept in the data directory. For development only. */
export async function developmentSecret(directory: string, name: string): Promise<string> {
  using file = await openIn(directory, name);
  // Processes that share a PostgreSQL database may start together, and must end up with the same secret.
  await file.lock(true);
  const buffer = new Uint8Array(256);
  const kept = new TextDecoder().decode(buffer.subarray(0, await file.read(buffer) ?? 0)).trim();
  if (kept.length >= 64) return kept;
  const secret = crypto.getRandomValues(new Uint8Array(32)).toHex();
  await file.seek(0, Deno.SeekMode.Start);
  await file.write(new TextEncoder().encode(secret));
  return secret;
}
