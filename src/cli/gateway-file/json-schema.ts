import { type JsonSchema, toJsonSchema } from "@valibot/to-json-schema";
import { Format } from "./format.ts";

const PLACEHOLDER: JsonSchema = { type: "string", pattern: "\\$\\{" };

/** The JSON Schema of a gateway's file, for editors. */
export function fileSchema(): string {
  const { $schema, $ref, $defs } = toJsonSchema(Format, { ignoreActions: ["check"] });
  const { [$ref!.split("/").at(-1)!]: root, ...parts } = $defs!;
  const title = "A file for tenon gateway --config";
  const titled = { $schema, title, ...root as JsonSchema, patternProperties: { "^x-": {} }, $defs: parts };
  // Any value that is not free text can come from the environment too.
  const widened = new WeakSet<object>();
  return JSON.stringify(titled, (_key, node) => {
    const isNarrow = node?.enum || node?.const !== undefined || /^(boolean|integer|number)$/.test(node?.type);
    if (!isNarrow || widened.has(node)) return node;
    widened.add(node);
    return { description: node.description, anyOf: [node, PLACEHOLDER] };
  }, 2);
}
