import {
  type DescExtension,
  type DescField,
  type DescFile,
  type DescMessage,
  type DescOneof,
  getExtension,
  hasExtension,
  type JsonObject,
  type Message,
  toJson,
} from "@bufbuild/protobuf";
import { withImports } from "../registry.ts";

type Element = DescField | DescOneof | DescMessage;

// A memo of a pure function of the descriptors, so applications can share it.
const imported = new WeakMap<DescFile, ReadonlyMap<string, DescExtension>>();

/** An option is read by the declaration that its contract imports, so Tenon needs no copy of that. */
function optionOf(element: Element, name: string): { extension: DescExtension; value: unknown } | undefined {
  const options: Message | undefined = element.proto.options;
  if (!options?.$unknown?.length) return undefined;
  const { file } = element.kind === "message" ? element : element.parent;
  if (!imported.has(file)) {
    const extensions = withImports([file]).flatMap((each) => each.extensions);
    imported.set(file, new Map(extensions.map((each) => [each.typeName, each])));
  }
  const extension = imported.get(file)?.get(name);
  if (!extension || !hasExtension(options, extension)) return undefined;
  return { extension, value: getExtension(options, extension) };
}

/** An element's `buf.validate` option, as Protobuf JSON. */
export function rulesOf(element: Element): JsonObject | undefined {
  const option = optionOf(element, `buf.validate.${element.kind}`);
  return option?.extension.message && toJson(option.extension.message, option.value as Message) as JsonObject;
}

const BEHAVIORS = { REQUIRED: 2, OUTPUT_ONLY: 3, INPUT_ONLY: 4, IDENTIFIER: 8 };

export function hasBehavior(field: DescField, behavior: keyof typeof BEHAVIORS): boolean {
  const value = optionOf(field, "google.api.field_behavior")?.value;
  return Array.isArray(value) && value.includes(BEHAVIORS[behavior]);
}
