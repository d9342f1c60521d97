import type { DescMessage } from "@bufbuild/protobuf";

/** False for the well-known types that JSON writes as a string, a number, a list or any value. */
export function isJsonObject({ typeName }: DescMessage): boolean {
  return !/^google\.protobuf\.(Timestamp|Duration|FieldMask|(List|Double|Float|U?Int(32|64)|Bool|String|Bytes)?Value)$/
    .test(typeName);
}
