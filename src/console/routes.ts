import { parseTemplate, pathFor, type Template } from "../gateway/paths/template.ts";
import { describeRoute, type RouteOverview } from "../host/composition/overview.ts";
import type { Runtime } from "../host/composition/runtime.ts";
import { exampleText, ruleOfField } from "./example-values.ts";
import { usageKey } from "./latencies.ts";
import type { ShownOperation } from "./operations.ts";

export interface ShownRoute
  extends RouteOverview, Pick<ShownOperation, "module" | "name" | "remote" | "needsUser" | "behaviors" | "usageKey"> {
  /** With made-up parameters, as it is sent. */
  readonly examplePath: string;
}

export function describeRoutes({ plan, mediator }: Pick<Runtime, "plan" | "mediator">): ShownRoute[] {
  return mediator.httpRoutes.map((route) => {
    const { module, info: { name, version }, http, spec, behaviors } = route;
    // The application has started, so its paths are sound.
    const template = parseTemplate(http.path) as Template;
    return {
      ...describeRoute(route),
      module: module.name,
      name,
      remote: !plan.topology.hosted.includes(module),
      needsUser: spec.access.needsUser,
      behaviors,
      usageKey: usageKey(`${module.name}.${name}`, version),
      examplePath: pathFor(template, (parameter) => exampleText(parameter, ruleOfField(spec.input, parameter))),
    };
  });
}
