import { Placeholder, type SQL, StringChunk } from "drizzle-orm";
import { PgDialect } from "drizzle-orm/pg-core";
import { mapValues, sqlOf } from "../values/chunks.ts";

/** Stands for a parameter while Drizzle writes the text. PostgreSQL takes no statement that holds it. */
const HOLE = "\0";

class HollowDialect extends PgDialect {
  override escapeParam(): string {
    return HOLE;
  }
}

const hollow = new HollowDialect();
const placeholder = new Placeholder("");

/** The text that Drizzle wrote for one shape of statement, around its parameters. */
export class Template {
  readonly text: string;
  /** About what it takes in memory. */
  readonly bytes: number;
  readonly #pieces: readonly StringChunk[];

  private constructor(pieces: string[]) {
    const chunks = new Map(pieces.map((piece) => [piece, new StringChunk(piece)]));
    this.#pieces = pieces.map((piece) => chunks.get(piece)!);
    this.text = pieces.map((piece, index) => index ? `$${index}${piece}` : piece).join("");
    this.bytes = 4 * this.text.length + 8 * pieces.length + 128 * (chunks.size + 1);
  }

  /** Gives `null` unless Drizzle's parameters for `statement` are exactly `values`. */
  static of(statement: SQL, values: readonly unknown[]): Template | null {
    const found: unknown[] = [];
    const pieces = hollow.sqlToQuery(mapValues(statement, (value) => (found.push(value), placeholder))).sql.split(HOLE);
    const agrees = found.length === values.length && found.every((value, index) => Object.is(value, values[index]));
    return agrees && pieces.length === values.length + 1 ? new Template(pieces) : null;
  }

  /** The statement for `values`, which can be run or be a part of another. */
  fill(values: readonly unknown[]): SQL {
    const chunks: unknown[] = [this.#pieces[0]];
    for (let index = 0; index < values.length; index++) chunks.push(values[index], this.#pieces[index + 1]);
    return sqlOf(chunks);
  }
}
