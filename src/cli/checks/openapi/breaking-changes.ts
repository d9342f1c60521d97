import type { Content, OpenApiDocument, OperationObject, ParameterObject } from "../../../gateway/openapi/types.ts";
import { type Direction, schemaComparer } from "./schema-changes.ts";

export interface BreakingChange {
  /** In the older document, and in the newer one unless it is gone. */
  readonly was: OperationObject;
  readonly is?: OperationObject;
  /** A sentence that names the method and the path. */
  readonly message: string;
}

interface Side {
  readonly document: OpenApiDocument;
  readonly path: string;
  readonly method: string;
  readonly operation: OperationObject;
}

type Compare = ReturnType<typeof schemaComparer>;

/** What a client of `before` may notice of `after`. Additions are not among them. */
export function breakingChanges(before: OpenApiDocument, after: OpenApiDocument): BreakingChange[] {
  const compare = schemaComparer({ before: before.components.schemas, after: after.components.schemas });
  const current = operationsOf(after);
  const failures = new Set<string>();
  return [...operationsOf(before)].flatMap(([key, was]) => {
    const is = current.get(key);
    const name = `${was.method.toUpperCase()} ${was.path}`;
    if (!is) return { was: was.operation, message: `${name} is gone.` };
    // Operations share their failures' shape, so a change in it is told once.
    const ofFailures = responseChanges(was, is, compare, /^[^23]/).filter((it) =>
      !failures.has(it) && failures.add(it)
    );
    return [
      ...securityChanges(was, is),
      ...parameterChanges(was, is, compare),
      ...bodyChanges(was.operation, is.operation, compare),
      ...responseChanges(was, is, compare, /^[23]/),
      ...ofFailures,
    ].map((what) => ({ was: was.operation, is: is.operation, message: `${name}: ${what}.` }));
  });
}

/** By method and path, without the names of parameters, which are not sent. */
function operationsOf(document: OpenApiDocument): Map<string, Side> {
  return new Map(
    Object.entries(document.paths).flatMap(([path, item]) =>
      Object.entries(item).map((
        [method, operation],
      ) => [`${method} ${path.replace(/\{[^}]*\}/g, "{}")}`, { document, path, method, operation }] as const)
    ),
  );
}

function securityChanges(was: Side, is: Side): string[] {
  const waysOf = ({ document, operation }: Side): string[] =>
    operation.security.flatMap((each) => Object.keys(each)).map((name) => {
      const scheme = document.components.securitySchemes[name];
      if (scheme.type === "apiKey") {
        return `the ${scheme.in} ${scheme.in === "header" ? scheme.name.toLowerCase() : scheme.name}`;
      }
      return `the scheme ${scheme.type === "http" ? scheme.scheme : "bearer"}`;
    });
  const isOpen = ({ operation: { security } }: Side): boolean =>
    security.length === 0 || security.some((each) => Object.keys(each).length === 0);
  if (isOpen(is)) return [];
  if (isOpen(was)) return ["it now needs a credential"];
  return [...new Set(waysOf(was)).difference(new Set(waysOf(is)))].map((way) => `it no longer takes ${way}`);
}

function* parameterChanges(was: Side, is: Side, compare: Compare): Generator<string> {
  const byPlace = ({ path, operation }: Side): Map<string, ParameterObject> => {
    const inPath: string[] = path.match(/(?<=\{)[^}]*/g) ?? [];
    return new Map(
      operation.parameters?.map((
        each,
      ) => [`${each.in} ${each.in === "path" ? inPath.indexOf(each.name) : each.name}`, each]),
    );
  };
  const nameOf = (parameter: ParameterObject): string => `the ${parameter.in} parameter ${parameter.name}`;
  const [before, after] = [byPlace(was), byPlace(is)];
  for (const [place, old] of before) {
    const now = after.get(place);
    if (!now) yield `${nameOf(old)} is gone`;
    else for (const { path, what } of compare(old.schema, now.schema, "input")) yield `${nameOf(old)}${path} ${what}`;
  }
  for (const [place, now] of after) {
    if (now.required && !before.get(place)?.required) yield `${nameOf(now)} is now required`;
  }
}

function bodyChanges(
  { requestBody: was }: OperationObject,
  { requestBody: is }: OperationObject,
  compare: Compare,
): string[] {
  const changes = contentChanges(was?.content, is?.content, "input", "the body", compare);
  const isExplained = changes.some((what) => what.endsWith("is now required"));
  return is?.required && !was?.required && !isExplained ? [...changes, "the body is now required"] : changes;
}

function responseChanges(was: Side, is: Side, compare: Compare, statuses: RegExp): string[] {
  const contentsOf = ({ document, operation }: Side): Map<string, Content | undefined> =>
    new Map(
      Object.entries(operation.responses).filter(([status]) => statuses.test(status)).map(([status, it]) => [
        status,
        ("$ref" in it ? document.components.responses[it.$ref.split("/").at(-1)!] : it).content,
      ]),
    );
  const after = contentsOf(is);
  return [...contentsOf(was)].flatMap(([status, content]) => {
    const isSuccess = /^[23]/.test(status);
    if (!after.has(status)) return isSuccess ? `the status was ${status} and is ${[...after.keys()].join(" or ")}` : [];
    return contentChanges(content, after.get(status), "output", isSuccess ? "the answer" : "a failure", compare);
  });
}

function contentChanges(
  was: Content = {},
  is: Content = {},
  direction: Direction,
  subject: string,
  compare: Compare,
): string[] {
  return Object.entries(was).flatMap(([type, { schema = {} }]) => {
    if (!is[type]) return direction === "input" && is["*/*"] ? [] : `${subject} is no longer ${type}`;
    return compare(schema, is[type].schema ?? {}, direction).map(({ path, what }) =>
      path ? `${path} in ${subject} ${what}` : `${subject} ${what}`
    );
  });
}
