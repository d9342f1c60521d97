import type { DescField, Message } from "@bufbuild/protobuf";
import { protoSnakeCase } from "@bufbuild/protobuf/reflect";
import type { MethodEndpoint } from "../../mediator/dispatch/endpoint.ts";
import { FieldValueError } from "../../mediator/values/messages.ts";
import { eachMask, valueIn } from "./find.ts";
import { hiddenProblem } from "./hidden.ts";
import { agreed, follow, JSON_NAMING, type Naming, type Step } from "./paths.ts";
import { type Subject, subjectOf } from "./subjects.ts";

interface Reading {
  readonly naming?: Naming;
  /** Refuses a path that surely names no field. Otherwise that is for the handler to judge. */
  readonly strict?: boolean;
  /** Whether the client may be a Protobuf library, which has put the whole of each path into camel case. */
  readonly camelCased?: boolean;
  /** The subject of one mask, where the transport knows it. */
  readonly known?: { readonly mask: DescField; readonly subject: DescField | undefined };
}

/**
 * Puts the masks of a request, which are as the caller typed them, into the contract's names. Keys of maps stay as they
 * are, and so does a path whose subject is uncertain.
 *
 * @throws FieldValueError only with `strict`, or with a naming that hides fields
 */
export function resolveMasks(route: MethodEndpoint, request: unknown, reading: Reading = {}): void {
  const { naming = JSON_NAMING, strict, camelCased, known } = reading;
  let subjects: Map<DescField, Subject> | undefined;
  eachMask(route.method.input, request, (mask, field, holder) => {
    const subject = (subjects ??= new Map()).get(field) as Subject | undefined ??
      subjectOf(field, route, field === known?.mask ? known.subject : undefined);
    subjects.set(field, subject);
    // What a library sent must be read somehow, so every message that might be meant has a say.
    const roots = camelCased && subject.roots.length === 0 ? subject.changes : subject.roots;
    // No library writes these two.
    const cased = camelCased && !/[_`]/.test(mask.paths.join());
    mask.paths = mask.paths.map((path) => {
      const problem = hiddenProblem(path, subject.changes, naming);
      if (problem) throw new FieldValueError(field.name, problem);
      const readings = roots.map((root) => follow(root, path, naming));
      const updated = subject.updates === "own" ? holder : subject.updates && valueIn(holder, subject.updates);
      const meant = subject.updates && camelCased && readings[0] ? readings.slice(0, 1) : readings;
      const resolved = agreed(cased ? meant.map((steps) => steps && withKeysOf(updated, steps)) : meant);
      if (resolved !== undefined) return resolved;
      if (strict && subject.strict) throw new FieldValueError(field.name, "names a field that does not exist");
      return camelCased && !/[_`]/.test(path) ? protoSnakeCase(path) : path;
    });
  });
}

/** A library sends the key `cost_center` as `costCenter`, so that is what this means, unless the map holds it as typed. */
function withKeysOf(updated: unknown, steps: readonly Step[]): Step[] {
  let value = updated;
  return steps.map((step) => {
    const held = (typeof value === "object" && value || {}) as Record<string, unknown>;
    if (typeof step !== "string") return value = valueIn(held as Message, step), step;
    const key = Object.hasOwn(held, step) ? step : protoSnakeCase(step);
    value = held[key];
    return key;
  });
}
