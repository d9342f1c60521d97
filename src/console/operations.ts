import type { JsonValue } from "@bufbuild/protobuf";
import { describeModules, type OperationOverview } from "../host/composition/overview.ts";
import type { Runtime } from "../host/composition/runtime.ts";
import { methodName } from "../mediator/declare/operation.ts";
import type { Rule } from "./example-values.ts";
import { graphqlExample } from "./graphql-example.ts";
import { usageKey } from "./latencies.ts";
import { rpcExample } from "./rpc-example.ts";

export interface ShownOperation extends OperationOverview {
  readonly module: string;
  readonly description: string | undefined;
  readonly remote: boolean;
  /** Whether it takes and gives one message, so that plain curl can call it. */
  readonly unary: boolean;
  readonly needsUser: boolean;
  readonly sunset: Date | undefined;
  /** Outermost first. Those of a remote operation run in its own process, and are not known here. */
  readonly behaviors: readonly string[];
  readonly usageKey: string;
  readonly rpcExample: JsonValue;
  readonly graphqlExample: string | undefined;
}

type Source = Pick<Runtime, "application" | "plan" | "mediator">;

export function describeOperations({ application, plan, mediator }: Source): ShownOperation[] {
  const routes = new Map(mediator.routes.map((route) => [methodName(route.method), route]));
  return describeModules(application).flatMap(({ operations }) => operations).map((operation) => {
    const { module, method, spec, behaviors } = routes.get(operation.rpc)!;
    const { name, version, kind, graphql } = operation;
    const schema = plan.schemas.byVersion.get(version);
    // That of an adapted version is the newer one's, and so holds for the fields that kept their names.
    const rule: Rule | undefined = spec.input;
    return {
      ...operation,
      module: module.name,
      description: application.comments?.[`${method.parent.typeName}.${method.name}`],
      remote: !plan.topology.hosted.includes(module),
      unary: method.methodKind === "unary",
      needsUser: spec.access.needsUser,
      sunset: module.deprecations?.find((deprecation) => deprecation.version === version)?.sunset,
      behaviors,
      usageKey: usageKey(`${module.name}.${name}`, version),
      rpcExample: rpcExample(method.input, rule, kind === "query"),
      graphqlExample: schema && graphql ? graphqlExample(schema, graphql, { rule, message: method.input }) : undefined,
    };
  });
}

/** The roles that modules grant permissions to, or that an access rule names. */
export function rolesOf({ application, mediator }: Source): string[] {
  const granted = application.modules.flatMap(({ grants = {} }) => Object.keys(grants));
  const named = [...mediator.routes, ...mediator.httpRoutes].flatMap(({ spec }) =>
    spec.access.description.match(/(?<=\brole\()[^)]+/g) ?? []
  );
  return [...new Set([...granted, ...named])].sort();
}
