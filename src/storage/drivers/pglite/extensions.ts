import type { PGlite } from "@electric-sql/pglite";
import { citext } from "@electric-sql/pglite/contrib/citext";
import type { Buffer } from "node:buffer";
import { gunzipSync } from "node:zlib";

const ASKS_FOR_EXTENSION = /\bcreate(\s|\/\*[^*]*\*\/|--.*\n)+extension\b|pg_available_extension/i;
const TAR_BLOCK = 512;

/**
 * The extensions that PGlite ships as archives. PGlite itself unpacks only those that it is told of before it starts,
 * but it is the database that knows which it has. PostgreSQL loads an unpacked one at its first use.
 */
export class Extensions {
  readonly #database: PGlite;
  #unpacked = false;

  private constructor(database: PGlite) {
    this.#database = database;
  }

  static async of(database: PGlite): Promise<Extensions> {
    const extensions = new Extensions(database);
    const { rows } = await database.query("select from pg_extension where extname <> 'plpgsql'");
    if (rows.length > 0) await extensions.#unpack();
    return extensions;
  }

  /** Does `run`, which sends `sql`, with the extensions at hand if that asks for one. */
  async around<T>(sql: string, run: () => Promise<T>): Promise<T> {
    if (!ASKS_FOR_EXTENSION.test(sql)) return await run();
    await this.#unpack();
    try {
      return await run();
    } catch (error) {
      if (error instanceof Error && /^extension ".*" is not available$/.test(error.message)) {
        error.message += " on PGlite, the embedded database. Set DATABASE_URL to a PostgreSQL server that has it, " +
          `or use one of these: ${this.#names().join(", ")}`;
      }
      throw error;
    }
  }

  #names(): string[] {
    const { FS, WASM_PREFIX } = this.#database.Module;
    const files: string[] = FS.readdir(`${WASM_PREFIX}/share/postgresql/extension`);
    return files.flatMap((file) => /^(.*)\.control$/.exec(file)?.[1] ?? []).sort();
  }

  /** All of them, which is 5 MB: some need others, and one archive holds several. */
  async #unpack(): Promise<void> {
    if (this.#unpacked) return;
    const database = this.#database;
    const { bundlePath } = await citext.setup(database, {});
    for await (const { name } of Deno.readDir(new URL(".", bundlePath))) {
      if (!name.endsWith(".tar.gz")) continue;
      for (const [path, bytes] of filesOf(gunzipSync(await Deno.readFile(new URL(name, bundlePath))))) {
        database.copyToFS(`${database.Module.WASM_PREFIX}/${path}`, bytes);
      }
    }
    this.#unpacked = true;
  }
}

/** The plain files of a tar archive whose paths are short. */
function* filesOf(tar: Buffer): Iterable<[path: string, bytes: Uint8Array]> {
  const text = (start: number, length: number): string => tar.toString("utf8", start, start + length).split("\0")[0];
  for (let header = 0; tar[header];) {
    const [start, size] = [header + TAR_BLOCK, parseInt(text(header + 124, 12), 8)];
    if (text(header + 156, 1) === "0") yield [text(header, 100), tar.subarray(start, start + size)];
    header = start + Math.ceil(size / TAR_BLOCK) * TAR_BLOCK;
  }
}
