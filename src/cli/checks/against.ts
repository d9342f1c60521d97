import { CriticalityLevel, diff } from "@graphql-inspector/core";
import { join } from "node:path";
import { mappingOf } from "../../gateway/graphql/schema/model/mapping.ts";
import { rootOf } from "../../gateway/graphql/schema/roots/place.ts";
import type { Schemas } from "../../gateway/graphql/schema/schema.ts";
import type { Application } from "../../host/application.ts";
import { endpointsOf, planSchemas } from "../../host/composition/plan.ts";
import { methodName } from "../../mediator/declare/operation.ts";
import type { MethodEndpoint } from "../../mediator/dispatch/endpoint.ts";
import { CliError } from "../cli-error.ts";
import { exists, filesUnder } from "../files.ts";
import { loadApplication } from "../load-application.ts";
import { moduleFolder, sourceFiles } from "../project.ts";
import { annotationsOf, buf, contractFiles } from "../protos/buf.ts";
import { type Finding, locate, type Place } from "./finding.ts";
import { nodeIdChanges } from "./node-ids.ts";
import { restChanges } from "./openapi/check.ts";
import { checkRoutes } from "./routes.ts";
import { subgraphChanges } from "./subgraph.ts";
import { howWider, widerAccess } from "./wider-access.ts";

export interface Current {
  readonly root: string;
  readonly main: string;
  readonly application: Application;
  readonly schemas: Schemas;
}

/** Breaking changes and wider access since the revision whose files are in the folder `old`. */
export async function checkAgainst(current: Current, old: string): Promise<Finding[]> {
  const { root, main } = current;
  if (!await exists(join(old, main)) || !await exists(join(old, "buf.yaml"))) return [];
  // So that the old code finds the packages of the project around it.
  for (const name of ["package.json", "deno.json"]) await Deno.remove(join(old, name)).catch(() => {});

  const findings = await checkProtobuf(root, old);
  try {
    const application = await loadApplication(join(old, main), main);
    return [
      ...findings,
      ...await checkGraphql(current, application),
      ...await checkOpenApi(current, application),
      ...await checkAccess(current, application),
      ...await checkRoutes(current, application.modules, current.application.modules),
    ];
  } catch (error) {
    if (!(error instanceof CliError)) throw error;
    const message =
      `GraphQL, REST, routes and access were not compared, since the older code does not run with today's packages. ${error.message}`;
    return [...findings, {
      check: "graphql",
      file: main,
      line: 1,
      message,
      fix: "Compare with a newer revision.",
      notice: true,
    }];
  }
}

async function checkProtobuf(root: string, old: string): Promise<Finding[]> {
  // Whole images, since buf would otherwise compare each module of a workspace with all of the old ones.
  const [before, after] = [join(old, "before.binpb"), join(old, "after.binpb")];
  const built = await Promise.all([buf(["build", "--output", before], old), buf(["build", "--output", after], root)]);
  // A revision whose contracts do not compile had no clients, and today's errors are found by generating.
  if (built.some(({ success }) => !success)) return [];
  const output = await buf(["breaking", after, "--against", before, "--error-format", "json"], root);
  if (!output.success && annotationsOf(output).length === 0) throw new CliError(output.stderr.trim());
  const fix = 'Undo it, or make the change in a new version with "tenon add version".';
  // An image names a file from its module's folder.
  const files = (await contractFiles(root)).sort((a, b) => a.length - b.length);
  return annotationsOf(output).map(({ path, line, message }) => ({
    check: "protobuf",
    file: files.find((file) => path && `/${file}`.endsWith(`/${path}`)) ?? "buf.yaml",
    line,
    message,
    fix,
  }));
}

async function placeOf({ root, main }: Current, { module, method }: MethodEndpoint): Promise<Place> {
  const files = await sourceFiles(root, await moduleFolder(root, module.name));
  const pattern = new RegExp(`\\b(command|query|stream)\\(\\s*[\\w.]*\\b${RegExp.escape(method.localName)}\\b`);
  return await locate(root, files, pattern) ?? { file: main, line: 1 };
}

async function checkGraphql(current: Current, old: Application): Promise<Finding[]> {
  const { root, main, application, schemas } = current;
  const protos = (await filesUnder(join(root, "proto"))).map((name) => `proto/${name}`);
  const findings: Finding[] = [];
  for (const [version, before] of planSchemas(old, []).byVersion) {
    const after = schemas.byVersion.get(version);
    const changes = after
      ? [
        ...(await diff(before, after)).filter(({ criticality }) => criticality.level === CriticalityLevel.Breaking),
        ...nodeIdChanges(before, after),
        ...subgraphChanges(before, after),
      ]
      : [{ message: "The version is gone", path: "" }];
    for (const { message, path = "" } of changes) {
      const [type, field] = path.split(".");
      // Among the old ones too, since a field that was renamed or hidden has its name only there.
      const [endpoint] = [application, old].flatMap(({ modules, graphql }) =>
        endpointsOf(modules).filter((each) => {
          const { root, name } = rootOf(each, mappingOf(graphql));
          return root === type && name === field;
        })
      );
      const declaration = new RegExp(
        `\\b(message|enum) ${RegExp.escape(type.replace(/Input$/, "").split("_").at(-1)!)}(Request)?\\b`,
      );
      const ofVersion = protos.filter((file) => file.includes(`/v${version}/`));
      const place = endpoint
        ? await placeOf(current, endpoint)
        : type && await locate(root, [...ofVersion, ...protos], declaration);
      const fix = 'Undo it, or make the change in a new version with "tenon add version".';
      findings.push({
        check: "graphql",
        ...place || { file: main, line: 1 },
        message: `GraphQL version ${version}: ${message}.`,
        fix,
      });
    }
  }
  return findings;
}

function checkOpenApi(current: Current, old: Application): Promise<Finding[]> {
  return Promise.all(
    restChanges(old, current.application).map(async ({ endpoint, message }) => ({
      check: "openapi" as const,
      ...endpoint ? await placeOf(current, endpoint) : { file: current.main, line: 1 },
      message,
      fix: 'Undo it, or make the change in a new version with "tenon add version".',
    })),
  );
}

async function checkAccess(current: Current, old: Application): Promise<Finding[]> {
  const before = new Map(
    endpointsOf(old.modules).filter(({ spec }) => spec.access).map((
      endpoint,
    ) => [methodName(endpoint.method), endpoint]),
  );
  const findings: Finding[] = [];
  for (const endpoint of endpointsOf(current.application.modules)) {
    const was = before.get(methodName(endpoint.method));
    const how = was && howWider(was, endpoint);
    if (how) findings.push(widerAccess(methodName(endpoint.method), how, await placeOf(current, endpoint)));
  }
  return findings;
}
