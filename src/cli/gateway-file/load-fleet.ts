import { hiddenBy } from "../../gateway/graphql/schema/model/model.ts";
import { registryOf } from "../../gateway/contracts/registry.ts";
import type { Application } from "../../host/application.ts";
import { endpointsOf, planSchemas } from "../../host/composition/plan.ts";
import { prepareRules } from "../../host/composition/rules.ts";
import { withholding } from "../../host/composition/withheld.ts";
import { parseVariables, type Variables } from "../../host/settings/environment.ts";
import { SETTINGS } from "../../host/settings/settings.ts";
import { methodName } from "../../mediator/declare/operation.ts";
import { StartupError } from "../../mediator/declare/startup-error.ts";
import { authenticated } from "../../mediator/features/access/rules.ts";
import { gatewayFor, type GatewayUpstream } from "../protos/gateway-application.ts";
import { toAccess } from "./access-rules.ts";
import { readGraphql } from "./federation.ts";
import { checkAccess, checkNeighbours } from "./fleet-checks.ts";
import { joinedBy, referredBy, type Surroundings, toGraphql } from "./graphql-options.ts";
import { hiding } from "./hiding.ts";
import { type Landmarks, markUpstream, placeProblems } from "./place-problems.ts";
import { readFile } from "./read-file.ts";
import { narrowed, type ReadUpstream, readUpstream } from "./read-upstream.ts";

export interface Fleet {
  readonly application: Application;
  /** The error of a start, with a line of the file for each of its problems. */
  placed(error: unknown): unknown;
}

/**
 * Reads a gateway's file and its contracts. The checks of a start run here only if `checks` is set, or there is another
 * mistake to list theirs with.
 *
 * @throws StartupError with every mistake.
 */
export async function loadFleet(file: string, variables: Variables, { checks = false } = {}): Promise<Fleet> {
  const { source, fleet } = await readFile(file, variables);
  const entries = Object.entries(fleet.upstreams);
  if (entries.length === 0 && !source.hasMistake()) source.add(["upstreams"], '"upstreams" is empty. Add a server.');
  const read = await Promise.all(
    entries.map(([name, entry]) => readUpstream(name, entry, { file, source, variables })),
  );
  const everyFile = read.flatMap((each) => each?.contracts.files ?? []);
  const known = read.flatMap((each) => each ? { ...each, contracts: narrowed(each, everyFile) } : []);
  for (const each of known) checkAccess(each, source);
  const agreeing = checkNeighbours(known, source);

  const landmarks: Landmarks = new Map();
  const { options: graphql, foreign } = readGraphql(fleet.graphql ?? {}, { source, landmarks });
  const around = {
    source,
    landmarks,
    foreign,
    all: agreeing.map(({ contracts }) => contracts),
    partial: agreeing.length < entries.length,
  };
  const upstreams = agreeing.map((each) => {
    markUpstream(each, landmarks);
    return toUpstream(each, { ...around, own: each.contracts });
  });
  const placed = (error: unknown): unknown => {
    if (!(error instanceof StartupError)) return error;
    placeProblems(error.problems, landmarks, source);
    return source.toError();
  };
  // `upstream` refuses some options by throwing, and the other upstreams are still to be checked.
  const accepted = upstreams.filter((each) => {
    try {
      return gatewayFor([each]);
    } catch (error) {
      if (!(error instanceof TypeError || error instanceof StartupError)) throw error;
      placeProblems(error instanceof StartupError ? error.problems : [error.message], landmarks, source);
    }
  });
  const application = withHiding(
    { ...gatewayFor(accepted), validate: fleet.validate, graphql },
    variables,
  );
  if (checks || source.hasMistake()) {
    const problems: string[] = [];
    planSchemas(application, problems);
    await prepareRules(application, application.modules, problems);
    placeProblems(problems, landmarks, source);
  }
  if (source.hasMistake()) throw source.toError();
  return { application, placed };
}

function toUpstream(
  { name, entry, url, tls, metadata, contracts, methods }: ReadUpstream,
  around: Surroundings,
): GatewayUpstream {
  const { defaults: { access, ...defaults } = {}, version = 1 } = entry;
  return {
    name,
    url,
    tls,
    contracts,
    // A method that has no rule is a mistake already, which the start need not find again.
    defaults: { ...defaults, access: access ? toAccess(access) : authenticated },
    optionsOf: (method) => methods.get(methodName(method))!.options,
    version: version === "package" ? undefined : version,
    forwardToken: entry.forwardToken,
    ...metadata,
    grants: entry.grants,
    deprecations: entry.deprecations?.map(({ since, sunset, ...rest }) => ({
      ...rest,
      since: new Date(since),
      sunset: sunset === undefined ? undefined : new Date(sunset),
    })),
    graphql: toGraphql(entry.graphql ?? {}, ["upstreams", name, "graphql"], around),
  };
}

function withHiding(application: Application, variables: Variables): Application {
  const { modules } = application;
  const overrides = modules.flatMap(({ graphql }) => graphql?.types ?? []).filter(({ hide }) => hide);
  if (overrides.length === 0) return application;
  const { TENON_MAX_VALUES: values, TENON_MAX_NESTING: nesting } = parseVariables(SETTINGS, variables, []);
  const types = { registry: registryOf(endpointsOf(modules)), isHidden: hiddenBy(overrides) };
  const joined = modules.flatMap((
    { graphql },
  ) => [...joinedBy(graphql?.joins ?? []), ...referredBy(graphql?.references ?? [])]);
  return withholding({ ...application, behaviors: hiding(types, joined, { values, nesting }) }, types.isHidden);
}
