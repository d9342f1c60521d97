import { GraphQLError } from "graphql";
import type { GraphQLParams, Plugin } from "graphql-yoga";
import { fail } from "../../../mediator/values/result.ts";
import { exchangeOf } from "./context.ts";
import { toGraphqlError } from "./errors.ts";
import { textCache } from "./query-cache.ts";

const NOT_LISTED = fail(
  "PERMISSION_DENIED",
  "QUERY_NOT_ALLOWED",
  "This server runs only the queries on its allow-list",
);
const WRONG_HASH = fail(
  "INVALID_ARGUMENT",
  "PERSISTED_QUERY_MISMATCH",
  "sha256Hash is not the SHA-256 hash of the query",
);

export interface PersistedQueries extends Plugin {
  /** The text that a request stands for, where that is known without hashing anything. */
  queryOf(params: GraphQLParams): string | undefined;
}

export async function sha256Hex(text: string): Promise<string> {
  const bytes = new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(text)));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

function hashOf({ extensions }: GraphQLParams): string | undefined {
  const hash: unknown = extensions?.persistedQuery?.sha256Hash;
  return typeof hash === "string" ? hash.toLowerCase() : undefined;
}

/** Automatic persisted queries: a client sends a query's hash, and its text only when the server asks for it. */
export function useAutomaticPersistedQueries(cacheBytes: number): PersistedQueries {
  const queries = textCache<string>(cacheBytes, (query, hash) => query.length + hash.length);
  return {
    queryOf(params) {
      const hash = hashOf(params);
      if (hash === undefined) return params.query;
      const query = queries.get(hash);
      return !params.query || params.query === query ? query : undefined;
    },
    onParams({ params, setParams, context }) {
      const hash = hashOf(params);
      const { query } = params;
      if (hash === undefined) return;
      if (typeof query === "string" && query !== "") {
        return sha256Hex(query).then((actual) => {
          if (actual !== hash) throw toGraphqlError(WRONG_HASH, exchangeOf(context).origin.requestId, 400);
          queries.set(hash, query);
        });
      }
      // Clients look for exactly this message and code.
      const extensions = { code: "PERSISTED_QUERY_NOT_FOUND", http: { status: 200 } };
      if (!queries.has(hash)) throw new GraphQLError("PersistedQueryNotFound", { extensions });
      setParams({ ...params, query: queries.get(hash) });
    },
  };
}

/** Runs only known queries, which a client names by their id or sends in full. */
export function useAllowList(queries: ReadonlyMap<string, string>): PersistedQueries {
  const texts = new Set(queries.values());
  const queryOf = (params: GraphQLParams): string | undefined => {
    const query = params.query || queries.get(hashOf(params) ?? "");
    return query && texts.has(query) ? query : undefined;
  };
  return {
    queryOf,
    onParams({ params, setParams, context }) {
      const query = queryOf(params);
      if (!query) throw toGraphqlError(NOT_LISTED, exchangeOf(context).origin.requestId, 403);
      setParams({ ...params, query });
    },
  };
}
