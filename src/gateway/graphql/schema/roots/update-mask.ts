import type { DescField, DescMessage } from "@bufbuild/protobuf";
import type { MethodEndpoint } from "../../../../mediator/dispatch/endpoint.ts";
import { updateMaskOf } from "../../../../mediator/values/update-mask.ts";
import { hasBehavior } from "../../../contracts/constraints/options.ts";
import { subjectOf } from "../../../masks/subjects.ts";
import { isScalarMessage, type Model } from "../model/model.ts";

type Values = Record<string, unknown>;

/** A mutation's `update_mask`, if its subject is certain. */
export function inferredMask(route: MethodEndpoint): DescField | undefined {
  const mask = updateMaskOf(route.method)?.mask;
  return mask && !mask.oneof && subjectOf(mask, route).updates ? mask : undefined;
}

/** Whether a field says which thing, or which state of it, a request is about. No request changes such a field. */
export function identifies(field: DescField): boolean {
  return hasBehavior(field, "IDENTIFIER") ||
    (hasBehavior(field, "OUTPUT_ONLY") && /^(name|id|etag)$/i.test(field.name));
}

/**
 * For a request with an `update_mask` whose subject is certain: a function that fills an empty mask in from the fields
 * that the caller wrote, nulls included. It changes `init`, the request as converted from `values`.
 */
export function updateMaskFiller(
  route: MethodEndpoint,
  model: Model,
): ((values: Values, init: Values) => void) | undefined {
  const { input } = route.method;
  const mask = inferredMask(route);
  if (!mask) return undefined;
  const updates = subjectOf(mask, route).updates!;
  const subject = updates === "own" ? input : updates.message!;
  const fixed = model.mapping.exactTypes ? subject.fields.filter(identifies).map(({ name }) => name) : [];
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
    const given = updates === "own" ? values : values[subjectName ?? ""] as Values | null | undefined ?? {};
    const paths = written(subject, given);
    const changed = paths.filter((path) => !fixed.includes(path));
    // An empty mask may mean every field.
    init[mask.localName] = { paths: changed.length > 0 ? changed : paths };
  };
}
