import type { DescField, DescMessage } from "@bufbuild/protobuf";
import { methodName, takesStream } from "../../mediator/declare/operation.ts";
import type { MethodEndpoint } from "../../mediator/dispatch/endpoint.ts";
import { FIELD_MASK } from "../../mediator/values/update-mask.ts";
import { parseTemplate, type Template } from "../paths/template.ts";
import {
  type FieldPath,
  hasFields,
  holdsEnums,
  isRaw,
  isText,
  resolve,
  startsWith,
  takesParameters,
} from "./fields.ts";
import { WHERE_ANNOTATED } from "./options.ts";
import { type Rule, rulesOf } from "./rules.ts";

/** One HTTP method and path of an operation. Versions of an operation may share both. */
export interface Binding {
  readonly endpoint: MethodEndpoint;
  /** In upper case, or `*` for any. */
  readonly method: string;
  /** As it was declared, such as `/v1/{name=shelves/*}`. */
  readonly path: string;
  readonly template: Template;
  /** One for each of the template's variables, in their order. */
  readonly pathFields: readonly FieldPath[];
  /** The field that the body holds. It is empty for the whole request, and absent without a body. */
  readonly body: FieldPath | undefined;
  /** The field that is sent. It is empty for the whole response. */
  readonly responseBody: FieldPath;
  /** Whether that body is a `google.api.HttpBody`, and so not JSON. */
  readonly rawBody: boolean;
  readonly rawResponse: boolean;
  /** Whether the body may hold an enum, whose name must be checked. */
  readonly hasEnums: boolean;
  /** The update mask that a PATCH fills from its body's keys. The query may give it, whatever the body holds. */
  readonly mask: DescField | undefined;
  readonly status: number;
}

/** What stops the start, and what is only logged. */
export interface Findings {
  readonly problems: string[];
  readonly notices: string[];
}

/** The REST bindings of some operations. One that cannot be served is left out, and added to `findings`. */
export function bindingsOf(endpoints: readonly MethodEndpoint[], findings?: Findings): Binding[] {
  return endpoints.flatMap((endpoint) =>
    rulesOf(endpoint).flatMap((rule) => {
      const binding = typeof rule === "string" ? rule : bind(endpoint, rule);
      if (typeof binding !== "string") return [binding];
      const subject = typeof rule === "string" ? methodName(endpoint.method) : bindingName({ ...rule, endpoint });
      const hint = endpoint.adapters.length > 0 ? " An adapter can have an http of its own." : "";
      report(findings, endpoint, `${subject} ${binding}${hint}`);
      return [];
    })
  );
}

/** Such as `GET /v1/notes of notes.v1.NotesService/ListNotes`. */
export function bindingName({ method, path, endpoint }: Pick<Binding, "method" | "path" | "endpoint">): string {
  return `${method} ${path} of ${methodName(endpoint.method)}`;
}

export function report(findings: Findings | undefined, { exposure }: MethodEndpoint, problem: string): void {
  if (exposure.http === WHERE_ANNOTATED) findings?.notices.push(`Left out of REST: ${problem}`);
  else findings?.problems.push(problem);
}

function bind(endpoint: MethodEndpoint, rule: Rule): Binding | string {
  const { input, output } = endpoint.method;
  const { method, path, status } = rule;
  const template = problemOf(endpoint, rule) ?? parseTemplate(path, { restAnywhere: true });
  if (typeof template === "string") return template;
  const missing = (what: string, name: string, desc: DescMessage): string =>
    `has the ${what} "${name}", which is no field of ${desc.typeName}. ` +
    `Its fields are: ${desc.fields.map(({ name }) => name).join(", ")}.`;

  const pathFields: FieldPath[] = [];
  for (const { name } of template.variables) {
    const fields = resolve(input, name);
    if (!fields) return missing("parameter", name, input);
    const field = fields.at(-1)!;
    if (!takesParameters(input) || !isText(field) || field.fieldKind === "map") {
      return `has the parameter "${name}", whose type a path cannot hold. Name a field with a simple value.`;
    }
    pathFields.push(fields);
  }
  const hasBody = rule.body !== "" && method !== "GET" && method !== "HEAD";
  const body = !hasBody ? undefined : rule.body === "*" ? [] : resolve(input, rule.body);
  if (hasBody && !body) return missing("body", rule.body, input);
  const responseBody = ["", "*"].includes(rule.responseBody) ? [] : resolve(output, rule.responseBody);
  if (!responseBody) return missing("response body", rule.responseBody, output);
  const rawBody = body !== undefined && isRaw(input, body);
  const mask = method === "PATCH" && body && !rawBody ? maskOf(input) : undefined;
  const rawResponse = isRaw(output, responseBody);
  const bodies = { body, responseBody, rawBody, rawResponse, hasEnums: body !== undefined && holdsEnums(input) };
  return { endpoint, method, path, template, pathFields, ...bodies, mask, status };
}

function problemOf(endpoint: MethodEndpoint, { method, body, status }: Rule): string | undefined {
  const { info: { kind }, spec, exposure } = endpoint;
  if (spec.access?.internalOnly) return "is internal, so no client could call it. Remove http.";
  if (takesStream(endpoint.method)) return "takes a stream of requests, which REST cannot carry. Call it over RPC.";
  if (!/^([A-Z][A-Z_-]*|\*)$/.test(method)) return 'has no valid HTTP method. Give one, such as "HEAD".';
  if (!Number.isInteger(status) || status < 200 || status > 299 || (kind === "stream" && status !== 200)) {
    return `has the status ${JSON.stringify(status)}. Use ${kind === "stream" ? "200" : "one from 200 to 299"}.`;
  }
  // An existing service has clients already. Its commands are guarded when they are asked for.
  if (exposure.http === WHERE_ANNOTATED) return undefined;
  if (kind === "command" && ["GET", "HEAD", "*"].includes(method)) {
    return "is a command, which a link or a crawler could then run. Use another method, or declare a query.";
  }
  if (body !== "" && ["GET", "HEAD"].includes(method)) return `has a body, which ${method} cannot carry. Use post.`;
}

function maskOf({ fields }: DescMessage): DescField | undefined {
  const masks = fields.filter((field) => field.fieldKind === "message" && field.message.typeName === FIELD_MASK);
  return masks.find(({ localName }) => localName === "updateMask") ??
    (masks.length === 1 && !/read|response/.test(masks[0].name) ? masks[0] : undefined);
}

/** Where a client puts a field. */
export function placeOf({ pathFields, body, mask }: Binding, path: FieldPath): "path" | "body" | "query" {
  if (pathFields.some((bound) => startsWith(path, bound))) return "path";
  return body && startsWith(path, body) && path[0] !== mask ? "body" : "query";
}

/** The fields that a binding's query parameters set, to a depth. A message is not followed into itself. */
export function queryFieldsOf(binding: Binding, maxDepth = 4): FieldPath[] {
  const within = (desc: DescMessage, above: FieldPath): FieldPath[] =>
    desc.fields.flatMap((field) => {
      const path = [...above, field];
      if (placeOf(binding, path) !== "query") return [];
      if (isText(field)) return [path];
      const follows = field.fieldKind === "message" && hasFields(field) && path.length < maxDepth &&
        path.every(({ parent }) => parent !== field.message);
      return follows ? within(field.message, path) : [];
    });
  const { input } = binding.endpoint.method;
  return takesParameters(input) ? within(input, []) : [];
}
