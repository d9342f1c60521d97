import type { DescField, DescMessage } from "@bufbuild/protobuf";
import type { Failed } from "../../../mediator/values/result.ts";
import { FIELD_MASK } from "../../../mediator/values/update-mask.ts";
import { type Binding, placeOf } from "../bindings.ts";
import { fieldNamed, hasFields, isOnlyPart, isText, takesParameters } from "../fields.ts";
import { expectedOf } from "./text-values.ts";
import { misfit, type Target, type UrlValues } from "./url-values.ts";

/** One step of a name such as `filter.labels[a.b]`. */
const STEP = /\[([^\]]*)\]|[^.[]+/g;

/** Sets the parameters of a query string. One that names no field is ignored, as a body's key is. */
export function readQuery(binding: Binding, query: string, values: UrlValues): Failed | undefined {
  const given = new Set<string>();
  for (const [name, sent] of pairsOf(query)) {
    const target = targetOf(binding.endpoint.method.input, name);
    if (!target) continue;
    const { path, keys, problem } = target;
    const place = placeOf(binding, path);
    if (place === "path") continue;
    if (place === "body") return misfit(name, "must be in the body, and not in the query", "MISPLACED");
    if (problem) return misfit(name, problem);
    const text = decodeQuery(sent);
    if (text === undefined) return misfit(name, "must be percent-encoded UTF-8", "ENCODING");
    const field = path.at(-1)!;
    const id = path.map(({ number }) => number).join() + (keys.length > 0 ? JSON.stringify(keys) : "");
    const repeats = field.fieldKind === "list" ||
      (field.fieldKind === "message" && field.message.typeName === FIELD_MASK);
    if (given.has(id) && !repeats) return misfit(name, "must be given only once", "REPEATED");
    const refused = values.set(name, target, text, !given.has(id));
    if (refused) return refused;
    given.add(id);
  }
}

/** The names of a query string, with their values as they were sent. */
export function pairsOf(query: string): [string, string][] {
  return query.split("&").map((pair) => {
    const equals = pair.indexOf("=");
    const name = equals < 0 ? pair : pair.slice(0, equals);
    return [decodeQuery(name) ?? name, equals < 0 ? "" : pair.slice(equals + 1)];
  });
}

/** `URLSearchParams` would put U+FFFD in place of what is not UTF-8. */
export function decodeQuery(text: string): string | undefined {
  try {
    return /[%+]/.test(text) ? decodeURIComponent(text.replaceAll("+", " ")) : text;
  } catch {
    return undefined;
  }
}

/** The field that a parameter's name leads to, with a `problem` if a parameter cannot set it in that way. */
export function targetOf(root: DescMessage, name: string): (Target & { readonly problem?: string }) | undefined {
  if (!takesParameters(root)) return undefined;
  const steps = /[.[]/.test(name) ? Array.from(name.matchAll(STEP), ([step, inner]) => inner ?? step) : [name];
  const path: DescField[] = [];
  const keys: string[] = [];
  for (let desc = root, at = 0; at < steps.length;) {
    const field = fieldNamed(desc, steps[at++]);
    if (!field) return undefined;
    path.push(field);
    if (field.fieldKind === "map") {
      if (at === steps.length) return { path, keys, problem: `must have a key, as in ${field.jsonName}[key]` };
      keys.push(isText(field) && !name.endsWith("]") ? steps.splice(at).join(".") : steps[at++]);
    }
    if (isText(field)) {
      const [next, more] = steps.slice(at);
      const whole = next === undefined ||
        (more === undefined && (field.fieldKind === "list" ? /^\d*$/.test(next) : isOnlyPart(field, next)));
      return whole ? { path, keys } : { path, keys, problem: `must be given whole, as ${expectedOf(field)}` };
    }
    if (field.fieldKind === "list") return { path, keys, problem: "is a list of objects, which a query cannot hold" };
    if (hasFields(field)) desc = field.message;
  }
  return path.length > 0
    ? { path, keys, problem: `must name one of its fields, as in ${name.slice(0, 80)}.field` }
    : undefined;
}
