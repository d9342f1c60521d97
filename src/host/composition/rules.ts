import { registryOf } from "../../gateway/contracts/registry.ts";
import type { Module } from "../../mediator/declare/module.ts";
import { methodName } from "../../mediator/declare/operation.ts";
import type { Rules } from "../../mediator/features/contract-rules/contract-rules.ts";
import { reachesRules } from "../../mediator/features/contract-rules/reach.ts";
import type { Application } from "../application.ts";
import { endpointsOf } from "./plan.ts";

const MAX_NAMED = 10;

/** Compiles the `buf.validate` rules of some modules' requests, or says that they are not enforced. */
export async function prepareRules(
  { validate }: Application,
  modules: readonly Module[],
  problems: string[],
): Promise<{ readonly rules?: Rules; readonly notice?: string }> {
  if (validate === false) return {};
  const endpoints = endpointsOf(modules);
  const ruled = endpoints
    .map(({ method, info }) => ({ method, all: [method, info.method!].filter(({ input }) => reachesRules(input)) }))
    .filter(({ all }) => all.length > 0);
  if (ruled.length === 0) return {};
  if (validate) {
    const { compileRules } = await import("../../mediator/features/contract-rules/compile.ts");
    return { rules: compileRules(new Set(ruled.flatMap(({ all }) => all)), registryOf(endpoints), problems) };
  }
  const names = ruled.slice(0, MAX_NAMED).map(({ method }) => methodName(method)).join(", ");
  const more = ruled.length > MAX_NAMED ? ` and ${ruled.length - MAX_NAMED} more` : "";
  return {
    notice: `The buf.validate rules of ${names}${more} are not enforced. ` +
      "Set validate: true in defineApp, or give tenon gateway --validate. With validate: false, this is not said.",
  };
}
