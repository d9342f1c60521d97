import { create, createFileRegistry, type DescMessage, type Message } from "@bufbuild/protobuf";
import type { GenMessage } from "@bufbuild/protobuf/codegenv2";
import { FieldDescriptorProto_Type as Type, FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { isValidName } from "../schema/model/names.ts";

const PACKAGE = "foreignEntity";

/** The GraphQL type of each field of a key, such as `{ id: "ID" }`. */
export type ForeignKey = Readonly<Record<string, string>>;

export interface ForeignEntity extends DescMessage {
  readonly foreignKey: ForeignKey;
}

type KeyValues<K extends ForeignKey> = { -readonly [F in keyof K]: K[F] extends "Int" ? number : string };

/**
 * An entity of another subgraph, of which this one knows only the key. It is a message with the key's fields, so `join`
 * and `typeOf` take it.
 */
export function foreignEntity<const K extends ForeignKey = { id: "ID" }>(
  name: string,
  key?: K,
): GenMessage<Message & KeyValues<K>>;
export function foreignEntity(name: string, key: ForeignKey = { id: "ID" }): DescMessage {
  const fields = typeof key === "object" && !Array.isArray(key) ? Object.entries(key ?? {}) : [];
  // A key's fields are never null, however the other subgraph's schema was copied.
  const foreignKey = Object.fromEntries(fields.map(([field, type]) => [field, String(type).replace(/\s|!\s*$/g, "")]));
  if (typeof name !== "string" || !isValidName(name)) {
    throw new TypeError(`foreignEntity needs the name of a GraphQL type, such as "Product".`);
  }
  if (fields.length === 0 || !Object.entries(foreignKey).flat().every(isValidName)) {
    throw new TypeError(
      `The key of the foreign entity ${name} must give a GraphQL scalar for each of its fields, such as { id: "ID" }.`,
    );
  }
  const field = Object.entries(foreignKey).map(([name, type], index) => ({
    name,
    number: index + 1,
    type: type === "Int" ? Type.INT32 : Type.STRING,
  }));
  const file = create(FileDescriptorProtoSchema, {
    name: `${PACKAGE}/${name}.proto`,
    package: PACKAGE,
    syntax: "proto3",
    messageType: [{ name, field }],
  });
  const desc = createFileRegistry(file, () => undefined).getMessage(`${PACKAGE}.${name}`)!;
  // The fields keep the other subgraph's spelling, where Protobuf would make `Id` of `_id`.
  const named = desc.fields.map((each) => [each.name, Object.assign(each, { localName: each.name })]);
  return Object.assign(desc, { field: Object.fromEntries(named), foreignKey });
}

export function isForeign(desc: unknown): desc is ForeignEntity {
  return typeof desc === "object" && desc !== null && "foreignKey" in desc;
}
