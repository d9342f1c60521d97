import * as v from "valibot";
import {
  type Access,
  allOf,
  anyOf,
  anyone,
  authenticated,
  permission,
  role,
} from "../../mediator/features/access/rules.ts";
import { suggestion } from "../arguments.ts";
import { either, list, options } from "./shapes.ts";

export const RULES = "public, authenticated, role:NAME or permission:NAME";

export function parseAccess(text: string): Access | undefined {
  const [, kind = "", name] = /^\s*(\w+)\s*(?::\s*(\S+))?\s*$/.exec(text) ?? [];
  const rule = kind.toLowerCase();
  if (name === undefined) {
    return rule === "public" || rule === "anyone" ? anyone : rule === "authenticated" ? authenticated : undefined;
  }
  return rule === "role" ? role(name) : rule === "permission" ? permission(name) : undefined;
}

export type Rule = string | { anyOf?: Rule[]; allOf?: Rule[]; role?: string; permission?: string };

const message = ({ input }: { input: unknown }): string =>
  `must be ${RULES}, or a list of those under anyOf or allOf.${suggestion(String(input), ["public", "authenticated"])}`;
const Name = v.pipe(v.string("must be a name."), v.regex(/^\S+$/, "must be a name without spaces."));
const Rules = v.pipe(list(v.lazy(() => Rule)), v.minLength(1, "needs at least one rule."));

/** `role: staff`, with a space, is a mapping to YAML, and means the same as `role:staff`. */
export const Rule: v.GenericSchema<unknown, Rule> = either(
  v.pipe(
    v.string(message),
    v.check((text) => parseAccess(text) !== undefined, message),
    v.examples(["public", "authenticated", "role:NAME", "permission:NAME"]),
  ),
  v.pipe(
    options({
      anyOf: v.optional(Rules),
      allOf: v.optional(Rules),
      role: v.optional(Name),
      permission: v.optional(Name),
    }),
    v.check((rule) => Object.keys(rule).length === 1, "must hold just one of anyOf, allOf, role and permission."),
  ),
);

export function toAccess(rule: Rule): Access {
  if (typeof rule === "string") return parseAccess(rule)!;
  if (rule.role !== undefined) return role(rule.role);
  if (rule.permission !== undefined) return permission(rule.permission);
  const [first, ...rest] = (rule.anyOf ?? rule.allOf!).map(toAccess);
  return rule.anyOf ? anyOf(first, ...rest) : allOf(first, ...rest);
}
