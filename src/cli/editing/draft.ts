import { cp } from "node:fs/promises";
import { join } from "node:path";
import { CliError } from "../cli-error.ts";
import { exists, filesUnder, type Scratch, scratchFolder, writeText } from "../files.ts";
import { run } from "../programs.ts";
import { contractFiles } from "../protos/buf.ts";

export interface Change {
  readonly path: string;
  readonly before: string | undefined;
  readonly after: string | undefined;
}

const FOLDERS = ["proto", "src"];
const FILES = ["buf.yaml", "buf.gen.yaml", "buf.lock"];

/** A copy of a project's contracts and source. Generators work on it, so the project changes only once all has worked. */
export class Draft implements AsyncDisposable {
  readonly #project: string;
  readonly #scratch: Scratch;
  /** The files written so far, and whether each should be formatted. */
  readonly #touched = new Map<string, boolean>();

  private constructor(project: string, scratch: Scratch) {
    this.#project = project;
    this.#scratch = scratch;
  }

  static async of(project: string): Promise<Draft> {
    const draft = new Draft(project, await scratchFolder(project));
    const elsewhere = (await contractFiles(project)).filter((path) => !FOLDERS.includes(path.split("/")[0]));
    for (const path of [...FOLDERS, ...FILES, ...elsewhere]) {
      if (await exists(join(project, path))) {
        await cp(join(project, path), join(draft.root, path), { recursive: true, dereference: true });
      }
    }
    return draft;
  }

  get root(): string {
    return this.#scratch.path;
  }

  read(path: string): Promise<string> {
    return Deno.readTextFile(join(this.root, path)).catch(() => {
      throw new CliError(`There is no ${path}. Nothing was changed.`);
    });
  }

  async create(path: string, text: string): Promise<void> {
    if (await exists(join(this.root, path))) throw new CliError(`${path} exists already. Nothing was changed.`);
    await writeText(join(this.root, path), text);
    this.#touched.set(path, true);
  }

  /** `change` sees plain line feeds. The file keeps its own line endings and its byte-order mark. */
  async edit(path: string, change: (text: string) => string): Promise<void> {
    const original = await this.read(path);
    // A file in another style than Deno's is left in that style.
    if (!this.#touched.has(path)) {
      this.#touched.set(path, path.endsWith(".ts") && await this.#formatted(path, original) === original);
    }
    const [, mark, body] = /^(\uFEFF?)(.*)$/s.exec(original)!;
    const changed = change(body.replaceAll("\r\n", "\n"));
    await writeText(join(this.root, path), mark + (body.includes("\r\n") ? changed.replaceAll("\n", "\r\n") : changed));
  }

  /** What differs from the project. */
  async changes(): Promise<Change[]> {
    for (const [path, format] of this.#touched) {
      if (format && path.endsWith(".ts")) {
        await writeText(join(this.root, path), await this.#formatted(path, await this.read(path)));
      }
    }
    const changes: Change[] = [];
    const read = (root: string, path: string): Promise<string | undefined> =>
      Deno.readTextFile(join(root, path)).catch(() => undefined);
    for (const folder of FOLDERS) {
      for (
        const name of new Set([
          ...await filesUnder(join(this.root, folder)),
          ...await filesUnder(join(this.#project, folder)),
        ])
      ) {
        const path = `${folder}/${name}`;
        // Only these, so that a file which was saved in the meantime is not put back.
        if (!this.#touched.has(path) && !path.startsWith("src/gen/")) continue;
        const [before, after] = [await read(this.#project, path), await read(this.root, path)];
        if (before !== after) changes.push({ path, before, after });
      }
    }
    return changes;
  }

  /** Makes the changes in the project, or none of them. */
  async apply(changes: readonly Change[]): Promise<void> {
    const put = (path: string, text: string | undefined): Promise<void> =>
      text === undefined ? Deno.remove(join(this.#project, path)) : writeText(join(this.#project, path), text);
    for (const [index, { path, after }] of changes.entries()) {
      await put(path, after).catch(async (error) => {
        for (const { path, before } of changes.slice(0, index)) await put(path, before);
        throw new CliError(`Cannot write ${path}: ${error.message}. Nothing was changed.`);
      });
    }
  }

  [Symbol.asyncDispose](): PromiseLike<void> {
    return this.#scratch[Symbol.asyncDispose]();
  }

  async #formatted(path: string, text: string): Promise<string> {
    const { success, stdout } = await run(Deno.execPath(), ["fmt", "--ext", "ts", "-"], this.#project, text);
    if (!success) throw new CliError(`${path} is not valid TypeScript. Nothing was changed.`);
    return new TextDecoder().decode(stdout);
  }
}
