// Reads a request's parameters as Yoga does. Whatever is wrong gives nothing, and Yoga then says what it is.
import type { GraphQLParams } from "graphql-yoga";
import { checkUrlText, mayBeDamaged } from "../../intake/body/utf8.ts";

const JSON_TYPE = /^\s*application\/(graphql\+)?json\s*(;|$)/i;
const decoder = new TextDecoder();

/** `body` is the request's, if it has one. */
export function readParams(request: Request, body: Uint8Array | undefined): GraphQLParams | undefined {
  let params: unknown;
  try {
    params = body ? fromBody(request.headers, body) : request.method === "GET" && fromUrl(request.url);
  } catch {
    return undefined;
  }
  if (!isRecord(params)) return undefined;
  const { query, operationName, variables, extensions } = params;
  const valid = typeof (query ?? "") === "string" && typeof (operationName ?? "") === "string" &&
    isRecord(variables ?? params) && isRecord(extensions ?? params);
  return valid ? params : undefined;
}

function fromBody(headers: Headers, body: Uint8Array): unknown {
  const type = headers.get("content-type") ?? "";
  if (type !== "application/json" && !JSON_TYPE.test(type)) return undefined;
  const text = decoder.decode(body);
  return mayBeDamaged(text) ? undefined : JSON.parse(text);
}

function fromUrl(url: string): unknown {
  if (checkUrlText(url)) return undefined;
  const search = new URLSearchParams(url.slice(url.indexOf("?") + 1));
  const [variables, extensions] = [search.get("variables"), search.get("extensions")];
  return {
    operationName: search.get("operationName") || undefined,
    query: search.get("query") || undefined,
    variables: variables ? JSON.parse(variables) : undefined,
    extensions: extensions ? JSON.parse(extensions) : undefined,
  };
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
