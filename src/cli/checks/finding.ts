import { join } from "node:path";

export interface Place {
  /** From the project's root. */
  readonly file: string;
  readonly line: number;
}

export interface Finding extends Place {
  readonly check:
    | "boundary"
    | "domain"
    | "cycle"
    | "schema"
    | "generated"
    | "migrations"
    | "protobuf"
    | "graphql"
    | "openapi"
    | "routes"
    | "rules"
    | "access"
    | "start";
  /** Which rule for migrations gave it. */
  readonly rule?: string;
  readonly message: string;
  readonly fix: string;
  /** A notice does not fail the check. */
  readonly notice?: true;
}

/** The first line that matches in some files. */
export async function locate(root: string, files: readonly string[], pattern: RegExp): Promise<Place | undefined> {
  for (const file of files) {
    const text = await Deno.readTextFile(join(root, file)).catch(() => "");
    const index = text.search(pattern);
    if (index >= 0) return { file, line: text.slice(0, index).split("\n").length };
  }
}
