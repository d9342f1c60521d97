import type { Context } from "../../declare/context.ts";
import type { Origin } from "../../dispatch/caller.ts";
import type { Failed } from "../../values/result.ts";
import { type Access, signIn } from "./rules.ts";

/** The rules whose check reads only `caller` and `can`, and answers at once. */
const PLAIN = /^(internal$|role\(|permission\()/;

/** The refusal that a rule is sure to give a caller. No policy runs, so each may still allow a signed-in one. */
export function foresee(rule: Access, who: Pick<Context, "caller" | "can">, origin: Origin): Failed | undefined {
  if (rule.rules) {
    const refusals = rule.rules.flatMap((part) => foresee(part, who, origin) ?? []);
    if (rule.description.startsWith("allOf(")) return refusals[0];
    if (refusals.length < rule.rules.length) return undefined;
    return refusals.find(({ failure }) => failure.code !== "PERMISSION_DENIED") ?? refusals[0];
  }
  if (rule.needsUser && !who.caller) return signIn(origin);
  return PLAIN.test(rule.description) ? rule.check(who as Context, origin) as Failed | undefined : undefined;
}
