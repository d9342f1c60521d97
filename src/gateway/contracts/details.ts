import { createRegistry, type JsonObject, type Registry, toJson } from "@bufbuild/protobuf";
import { reflect } from "@bufbuild/protobuf/reflect";
import { base64Encode } from "@bufbuild/protobuf/wire";
import { type Any, AnySchema } from "@bufbuild/protobuf/wkt";
import { formOf, typeNameOf } from "../../mediator/values/details.ts";
import type { Failure } from "../../mediator/values/result.ts";
import { file_google_rpc_error_details } from "../rpc/standard/gen/google/rpc/error_details_pb.ts";
import { clearHidden, type KnownTypes } from "./hidden-fields.ts";

const STANDARD = createRegistry(file_google_rpc_error_details);
const NO_TYPES: KnownTypes = { registry: STANDARD, isHidden: () => false };

/**
 * A failure's details in Protobuf's JSON, each with its `@type` and without hidden fields, or nothing if it has none.
 * One that cannot be written so has its bytes in `value`, in base64. A transport gives its intake as `types`.
 */
export function detailsToJson({ details }: Failure, types: KnownTypes = NO_TYPES): JsonObject[] | undefined {
  return details?.map((detail) => toObject(detail, types));
}

function toObject(detail: Any, types: KnownTypes): JsonObject {
  const { schema, json } = formOf(detail);
  // Where this process knows the type, its own release decides what is shown, as it does for a response.
  if (json && !types.registry.getMessage(typeNameOf(detail))) return JSON.parse(json);
  const registry: Registry = {
    ...types.registry,
    getMessage: (name) =>
      name === schema?.typeName ? schema : types.registry.getMessage(name) ?? STANDARD.getMessage(name),
  };
  const copy = { ...detail };
  const named = { "@type": detail.typeUrl };
  try {
    clearHidden(reflect(AnySchema, copy), { registry, isHidden: (field) => types.isHidden(field) });
  } catch {
    // Bytes that are not of their type might hold hidden fields.
    return named;
  }
  try {
    return { ...named, ...toJson(AnySchema, copy, { registry }) as JsonObject };
  } catch {
    return { ...named, value: base64Encode(copy.value) };
  }
}
