import type { DescMessage, MessageShape } from "@bufbuild/protobuf";
import { type Any, anyPack, AnySchema } from "@bufbuild/protobuf/wkt";
import { buildMessage, FieldValueError, type Init } from "./messages.ts";

/** What makes a detail readable in a process whose contracts lack its type. */
export interface DetailForm {
  /** In the process that made it. */
  readonly schema?: DescMessage;
  /** From another process, as text. */
  readonly json?: string;
}

const FORM = Symbol("form");

/** A message for the `details` of a failure. A calling module reads it with `anyUnpack`. */
export function detail<D extends DescMessage>(schema: D, fields: NoInfer<Init<MessageShape<D>>>): Any {
  if (schema?.kind !== "message") {
    throw new TypeError("detail() takes the schema of a message and its fields, as in detail(MoneySchema, { ... }).");
  }
  try {
    return withForm(anyPack(schema, buildMessage(schema, fields)), { schema });
  } catch (error) {
    throw error instanceof FieldValueError ? error.within(schema.typeName) : error;
  }
}

/** The form is not enumerable, so that a detail compares equal wherever it has been, and no log prints its fields. */
export function withForm(any: Any, form: DetailForm): Any {
  return Object.defineProperty(any, FORM, { value: form });
}

export function formOf(any: Any & { readonly [FORM]?: DetailForm }): DetailForm {
  return any[FORM] ?? {};
}

export function isAny(value: unknown): value is Any {
  return (value as Any | undefined)?.$typeName === AnySchema.typeName;
}

export function typeNameOf({ typeUrl }: Pick<Any, "typeUrl">): string {
  return typeUrl.slice(typeUrl.lastIndexOf("/") + 1);
}
