import type { Endpoint } from "../../mediator/dispatch/endpoint.ts";
import type { Access } from "../../mediator/features/access/rules.ts";
import type { Finding, Place } from "./finding.ts";

type Guarded = Pick<Endpoint, "module" | "spec">;

/** More facts than this are not all tried in combination. */
const MAX_FACTS = 16;

/** What decides whether a rule allows: being signed in, being a module, and each role, permission and policy. */
function factsOf(access: Access, endpoint: Guarded): string[] {
  if (access.rules) return access.rules.flatMap((rule) => factsOf(rule, endpoint));
  return [access.description, ...grantingRoles(access, endpoint.module.grants)];
}

function grantingRoles({ description }: Access, grants: Guarded["module"]["grants"] = {}): string[] {
  return Object.keys(grants).filter((role) => grants[role].some((name) => description === `permission(${name})`)).map((
    role,
  ) => `role(${role})`);
}

function allows(access: Access, endpoint: Guarded, facts: ReadonlySet<string>): boolean {
  const { description, rules, needsUser } = access;
  if (rules) return rules[description.startsWith("allOf") ? "every" : "some"]((rule) => allows(rule, endpoint, facts));
  if (needsUser && !facts.has("authenticated")) return false;
  return description === "anyone" ||
    [description, ...grantingRoles(access, endpoint.module.grants)].some((fact) => facts.has(fact));
}

/** Says how an endpoint lets in a caller that it used to refuse, if it does. What a policy's code does is not compared. */
export function howWider(before: Guarded, after: Guarded): string | undefined {
  if (before.spec.resource?.allow && !after.spec.resource?.allow) return "its resource policy is gone";
  if (after.spec.anySite && !before.spec.anySite) return "it now takes requests from the pages of any site";
  const [was, is] = [before.spec.access, after.spec.access];
  const all = [...new Set(["authenticated", ...factsOf(was, before), ...factsOf(is, after)])].filter((fact) =>
    fact !== "anyone"
  );
  const change = was.description === is.description
    ? `more roles are granted ${is.description}`
    : `it was ${was.description} and is ${is.description}`;
  if (all.length > MAX_FACTS) return was.description === is.description ? undefined : change;
  for (let bits = 0; bits < 2 ** all.length; bits++) {
    const facts = new Set(all.filter((_, index) => bits & (1 << index)));
    if (allows(is, after, facts) && !allows(was, before, facts)) return change;
  }
}

export function widerAccess(subject: string, how: string, place: Place): Finding {
  const message = `${subject} lets more callers in: ${how}.`;
  return { check: "access", ...place, message, fix: "Make sure that this is meant.", notice: true };
}
