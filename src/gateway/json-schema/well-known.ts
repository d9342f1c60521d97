import type { DescMessage } from "@bufbuild/protobuf";
import { isWrapperDesc } from "@bufbuild/protobuf/wkt";
import type { JsonSchema } from "./json-schema.ts";

const WELL_KNOWN: Readonly<Record<string, JsonSchema>> = {
  Timestamp: { type: "string", format: "date-time" },
  // The format "duration" is ISO 8601's, which this is not.
  Duration: { type: "string", pattern: "^-?[0-9]+(\\.[0-9]{1,9})?s$", description: 'Seconds, such as "1.5s".' },
  FieldMask: { type: "string", description: "Paths of fields, separated by commas." },
  Empty: { type: "object", properties: {} },
  Struct: { type: "object", additionalProperties: true },
  ListValue: { type: "array", items: {} },
  Value: {},
  Any: {
    type: "object",
    properties: { "@type": { type: "string", description: "A URL that ends in the full name of the message." } },
    additionalProperties: true,
  },
};

/** The schema of a message that JSON writes in a way of its own, apart from the wrappers of scalars. */
export function wellKnownSchema({ file, name, parent }: DescMessage): JsonSchema | undefined {
  const known = file.proto.package === "google.protobuf" && !parent && Object.hasOwn(WELL_KNOWN, name);
  return known ? structuredClone(WELL_KNOWN[name]) : undefined;
}

/** False for the well-known types that JSON writes as a string, a number, a list or any value. */
export function isJsonObject(message: DescMessage): boolean {
  const known = wellKnownSchema(message);
  return known ? known.type === "object" : !isWrapperDesc(message);
}
