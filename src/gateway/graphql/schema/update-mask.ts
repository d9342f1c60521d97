import type { DescMessage } from "@bufbuild/protobuf";
import type { MethodEndpoint } from "../../../mediator/dispatch/endpoint.ts";
import { updateMaskOf } from "../../../mediator/values/update-mask.ts";
import { subjectOf } from "../../masks/subjects.ts";
import type { Values } from "./inputs.ts";
import { isScalarMessage, type Model } from "./model.ts";

/**
 * For a request with an `update_mask` whose subject is certain: a function that fills an empty mask in from the fields
 * that the caller wrote, nulls included. It changes `init`, the request as converted from `values`.
 */
export function updateMaskFiller(
  route: MethodEndpoint,
  model: Model,
): ((values: Values, init: Values) => void) | undefined {
  const { input } = route.method;
  const mask = updateMaskOf(route.method)?.mask;
  const updates = mask && !mask.oneof && subjectOf(mask, route).updates;
  if (!mask || !updates) return undefined;
  const subjectName = model.members(input).find(({ field }) => field === updates)?.name;

  const written = (desc: DescMessage, values: Values): string[] =>
    model.members(desc).flatMap(({ field, name }) => {
      if (
        field === mask || field.kind !== "field" || !Object.hasOwn(values, name) || values[name] === undefined
      ) return [];
      const nested = field.fieldKind === "message" && !isScalarMessage(field.message) && values[name] !== null
        ? written(field.message, values[name] as Values)
        : [];
      return nested.length > 0 ? nested.map((path) => `${field.name}.${path}`) : [field.name];
    });

  return (values, init) => {
    if ((init[mask.localName] as { paths: string[] } | undefined)?.paths.length) return;
    const paths = updates === "own"
      ? written(input, values)
      : written(updates.message!, values[subjectName ?? ""] as Values | null | undefined ?? {});
    init[mask.localName] = { paths };
  };
}
