import type { DescMessage, DescMethod } from "@bufbuild/protobuf";
import { FieldValueError } from "../../../mediator/values/messages.ts";
import { updateMaskOf } from "../../../mediator/values/update-mask.ts";
import type { Values } from "./inputs.ts";
import { isScalarMessage, type Model } from "./model.ts";

/**
 * For a request with an `update_mask`: a function that fills the mask in from the fields that the caller wrote, nulls
 * included, or checks the mask that the caller gave. It changes `init`, the request as converted from `values`.
 */
export function updateMaskFiller(
  method: DescMethod,
  model: Model,
): ((values: Values, init: Values) => void) | undefined {
  const { mask, subject } = updateMaskOf(method) ?? {};
  if (!mask) return undefined;
  const target = subject?.message ?? method.input;
  const subjectName = model.members(method.input).find(({ field }) => field === subject)?.name;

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

  /** A path in the contract's names. Naming a hidden field would clear it, and so would naming a message that has one. */
  const checked = (path: string): string => {
    let desc: DescMessage | undefined = target;
    const names = path === "*" ? [] : path.split(".").map((step) => {
      const spelt = (name: string): boolean => name.replaceAll("_", "").toLowerCase() === step.replaceAll("_", "");
      const fields = desc && !isScalarMessage(desc) ? model.members(desc) : undefined;
      const field = fields?.find(({ name }) => spelt(name))?.field;
      if (fields && !field) throw new FieldValueError(mask.name, "names a field that does not exist");
      desc = field?.fieldKind === "message" ? field.message : undefined;
      return field?.name ?? step;
    });
    if (desc && hidesSome(desc, new Set())) {
      throw new FieldValueError(mask.name, "must name the inner fields one by one");
    }
    return names.join(".") || "*";
  };
  const hidesSome = (desc: DescMessage, seen: Set<DescMessage>): boolean =>
    !seen.has(desc) &&
    desc.fields.some((field) =>
      model.isHidden(field) || (field.fieldKind === "message" && hidesSome(field.message, seen.add(desc)))
    );

  return (values, init) => {
    const given = (init[mask.localName] as { paths: string[] } | undefined)?.paths;
    const source = subject ? values[subjectName ?? ""] as Values | null | undefined : values;
    init[mask.localName] = { paths: given?.length ? given.map(checked) : written(target, source ?? {}) };
  };
}
