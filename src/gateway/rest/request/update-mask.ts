import { create, type DescField, type DescMessage, type JsonValue, type Message } from "@bufbuild/protobuf";
import { reflect } from "@bufbuild/protobuf/reflect";
import type { FieldMask } from "@bufbuild/protobuf/wkt";
import type { Failed } from "../../../mediator/values/result.ts";
import { resolveMasks } from "../../masks/requests.ts";
import { subjectOf } from "../../masks/subjects.ts";
import { type Binding, placeOf } from "../bindings.ts";
import { type FieldPath, hasFields } from "../fields.ts";
import { isObject } from "./body.ts";
import { misfit } from "./url-values.ts";

/** Puts the masks that the client has given into the contract's names. */
export function resolveGiven(binding: Binding, request: Message): void {
  const { endpoint, mask } = binding;
  resolveMasks(endpoint, request, mask && { known: { mask, subject: heldBy(binding) } });
}

/** A body that is one message is what a PATCH updates. */
function heldBy({ body: [held] = [] }: Binding): DescField | undefined {
  return held?.fieldKind === "message" && hasFields(held) ? held : undefined;
}

/** Names the keys of a PATCH's body in the request's mask, nulls included, unless it has one or its subject is uncertain. */
export function fillMask(binding: Binding, request: Message, body: JsonValue | undefined): Failed | undefined {
  const { endpoint: { method }, mask } = binding;
  const root = reflect(method.input, request);
  if (mask?.fieldKind !== "message" || (root.get(mask).message as FieldMask).paths.length > 0) return undefined;
  const { updates } = subjectOf(mask, binding.endpoint, heldBy(binding));
  if (!updates) return undefined;
  const subject = updates === "own" ? undefined : updates;
  const paths: string[] = [];
  let unknown: string | undefined;

  const note = (desc: DescMessage, json: JsonValue | undefined, above: FieldPath, keys: readonly string[]): void => {
    for (const [key, value] of isObject(json) ? Object.entries(json) : []) {
      const field = desc.fields.find(({ name, jsonName }) => key === name || key === jsonName);
      if (!field) unknown ??= [...keys, key].slice(binding.body!.length).join(".");
      const path = field && [...above, field];
      if (!field || !path || placeOf(binding, path) !== "body" || (subject && path[0] !== subject)) continue;
      const goesOn = field.fieldKind === "message" && hasFields(field) && isObject(value) &&
        (field === subject || Object.keys(value).length > 0);
      if (goesOn) note(field.message!, value, path, [...keys, key]);
      else if (field !== subject) paths.push(path.slice(subject ? 1 : 0).map(({ name }) => name).join("."));
    }
  };
  note(method.input, binding.body!.reduceRight((inner, { name }) => ({ [name]: inner! }), body), [], []);
  if (paths.length > 0) root.set(mask, reflect(mask.message, create(mask.message, { paths })));
  // An empty mask may mean every field, so a misspelt key would clear them all.
  else if (unknown !== undefined) return misfit(unknown, "is not a field", "UNKNOWN_FIELD");
}
