import type { DescEnum, DescMessage } from "@bufbuild/protobuf";
import type { JsonSchema } from "./json-schema.ts";
import { namesFor, typesIn } from "./names.ts";

/** The named schemas of one document. They are written last, so a type may contain itself, at any depth. */
export class Definitions {
  readonly #writers = new Map<string, () => JsonSchema>();
  readonly #written = new Map<string, JsonSchema>();
  readonly #nameOf: ReturnType<typeof namesFor>;

  constructor(roots: readonly DescMessage[], readonly prefix: string, reserved: readonly string[] = []) {
    this.#nameOf = namesFor(typesIn(roots), reserved);
  }

  refer(type: DescMessage | DescEnum, suffix: string, write: () => JsonSchema): JsonSchema {
    const name = this.#nameOf(type, suffix);
    if (!this.#writers.has(name)) this.#writers.set(name, write);
    return { $ref: this.prefix + name };
  }

  all(): Record<string, JsonSchema> {
    // Writing one may add others, which the loop then reaches.
    for (const [name, write] of this.#writers) if (!this.#written.has(name)) this.#written.set(name, write());
    return Object.fromEntries([...this.#written].sort(([a], [b]) => a < b ? -1 : 1));
  }
}
