import type { Endpoint, MethodEndpoint, RouteEndpoint } from "../../mediator/dispatch/endpoint.ts";
import { descriptionOf } from "../json-schema/descriptions.ts";
import { namedSchemas, type SchemaOptions } from "../json-schema/schemas.ts";
import { parseTemplate, type Template } from "../paths/template.ts";
import { bindingsOf } from "../rest/bindings.ts";
import { ANY_CONTENT, requestBodyOf, successOf } from "./bodies.ts";
import { failuresOf } from "./failures.ts";
import { operationIds, summaryOf, tagOf } from "./names.ts";
import type { OpenApiOptions } from "./options.ts";
import { fieldParameters, idempotencyKey, paragraphs, pathParameter, TENANT } from "./parameters.ts";
import { placePaths, type Slot } from "./paths.ts";
import { PROBLEM_SCHEMA } from "./problem-schema.ts";
import { accessInWords, type Credentials, isOpen, securityOf, securitySchemes } from "./security.ts";
import type { Content, OpenApiDocument, OperationObject, ResponseObject } from "./types.ts";
import { deprecationOf, shownAt, type Versions } from "./versions.ts";

export interface DocumentSource extends SchemaOptions, Credentials, Versions {
  readonly endpoints: readonly MethodEndpoint[];
  readonly routes: readonly RouteEndpoint[];
  readonly options: OpenApiOptions;
  readonly hasTenants: boolean;
  /** Whether failures have a shape of the application's own. */
  readonly reshapesFailures: boolean;
}

/** What an operation of the document has by being a binding or a route. */
type Own = Pick<OperationObject, "parameters" | "requestBody" | "responses">;

interface Entry {
  readonly id: string;
  readonly method: string;
  readonly template: Template;
  readonly endpoint: Endpoint;
  describe(slots: readonly Slot[]): Own;
}

/** OpenAPI 3.1 has no place for others. */
const METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS", "TRACE"];

/** The OpenAPI 3.1 document of the REST bindings and the routes. */
export function openApiDocument(source: DocumentSource): OpenApiDocument {
  const { endpoints, routes, options, comments } = source;
  const bindings = bindingsOf(endpoints);
  const ids = operationIds(bindings, routes);
  const schemas = namedSchemas([...new Set(bindings.map(({ endpoint }) => endpoint))], {
    ...source,
    refPrefix: "#/components/schemas/",
    reserved: ["Problem"],
  });
  const schemes = securitySchemes(source);
  const responses: Record<string, ResponseObject> = {};
  const [failureType, Problem] = source.reshapesFailures
    ? ["application/json", options.failure ?? {}]
    : ["application/problem+json", PROBLEM_SCHEMA];
  const content: Content = { [failureType]: { schema: { $ref: "#/components/schemas/Problem" } } };

  const ofBindings = shownAt(bindings, source).map(({ binding, headers }): Entry => ({
    ...binding,
    id: ids.get(binding)!,
    describe: (slots) => ({
      parameters: [...fieldParameters(binding, slots, schemas), ...headers],
      requestBody: requestBodyOf(binding, schemas),
      responses: {
        [binding.status]: successOf(binding, schemas),
        ...failuresOf(binding.endpoint, { hasSlots: slots.length > 0, content }, responses),
      },
    }),
  }));
  const ofRoutes = routes.filter(({ spec }) => !spec.access.internalOnly).map((route): Entry => ({
    id: ids.get(route)!,
    method: route.http.method,
    // The start has checked it.
    template: parseTemplate(route.http.path) as Template,
    endpoint: route,
    describe: (slots) => ({
      parameters: slots.map((slot) => pathParameter(slot)),
      requestBody: /^(POST|PUT|PATCH)$/.test(route.http.method) ? { required: false, content: ANY_CONTENT } : undefined,
      responses: {
        "2XX": { description: "Success, in a form that the route chooses.", content: ANY_CONTENT },
        ...failuresOf(route, { hasSlots: slots.length > 0, content }, responses),
      },
    }),
  }));

  const all = [...ofBindings, ...ofRoutes];
  const entries = all.flatMap((entry) => entry.method === "*" ? forEachMethod(entry, all) : entry)
    .filter(({ method }) => METHODS.includes(method));
  const placed = placePaths(entries);
  const paths: Record<string, Record<string, OperationObject>> = {};
  const tags = new Map<string, string | undefined>();
  for (const entry of entries) {
    const { endpoint, endpoint: { method, spec: { access } } } = entry;
    const { path, slots } = placed.get(entry)!;
    const { parameters = [], ...own } = entry.describe(slots);
    const deprecation = deprecationOf(endpoint);
    tags.set(tagOf(endpoint), method ? descriptionOf(comments, method.parent.typeName) : "Plain HTTP routes.");
    (paths[path] ??= {})[entry.method.toLowerCase()] = {
      operationId: entry.id,
      tags: [tagOf(endpoint)],
      summary: summaryOf(endpoint),
      description: paragraphs(
        method && descriptionOf(comments, `${method.parent.typeName}.${method.name}`),
        deprecation,
        `Who may call: ${accessInWords(access)}.`,
      ),
      deprecated: deprecation !== undefined || undefined,
      security: securityOf(access, schemes),
      parameters: [...parameters, ...idempotencyKey(endpoint), ...source.hasTenants && isOpen(access) ? [TENANT] : []],
      ...own,
    };
  }

  const newest = source.version ?? Math.max(1, ...bindings.map(({ endpoint }) => endpoint.info.version));
  const { title = "API", version = `${newest}.0`, description, servers = ["/"] } = options;
  return {
    openapi: "3.1.0",
    info: { title, version, description },
    servers: servers.map((url) => ({ url: url.replace(/(?<=.)\/$/, "") })),
    tags: [...tags].map(([name, description]) => ({ name, description })),
    paths,
    components: { schemas: { ...schemas.definitions(), Problem }, responses, securitySchemes: schemes },
  };
}

/** A binding for any method has the usual ones that nothing else has at its path. */
function forEachMethod(entry: Entry, all: readonly Entry[]): Entry[] {
  const shapeOf = ({ template }: Entry): string => JSON.stringify([template.segments, template.verb]);
  const taken = all.filter((other) => shapeOf(other) === shapeOf(entry)).map(({ method }) => method);
  return METHODS.slice(0, 5).filter((method) => !taken.includes(method)).map((method) => ({
    ...entry,
    method,
    id: `${entry.id}_${method.toLowerCase()}`,
    describe: (slots) => ({ ...entry.describe(slots), ...method === "GET" && { requestBody: undefined } }),
  }));
}
