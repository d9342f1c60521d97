import { signIn } from "../../mediator/features/access/rules.ts";
import { fail, type Failed, isFailed } from "../../mediator/values/result.ts";
import type { Arrival } from "../identity/client-wire.ts";
import { httpStatusOf } from "../intake/http-status.ts";
import type { Intake } from "../intake/intake.ts";
import type { HttpTransport } from "../intake/router.ts";
import type { SchemaOptions } from "../json-schema/schemas.ts";
import { isOpen } from "./audience.ts";
import { challengeOf, METADATA_PATHS, metadataOf, type Provider } from "./protected-resource.ts";
import { NOT_JSON, readMessage } from "./read-message.ts";
import { failureToJson } from "./results.ts";
import type { Answer } from "./server.ts";
import { checkSite, publicUrlOf, type Site } from "./site.ts";
import { MCP_PATH, type Tool } from "./tools.ts";

export interface McpOptions {
  readonly tools: readonly Tool[];
  readonly schemas: SchemaOptions;
  readonly site: Site;
  readonly provider: Provider | undefined;
  /** Whether a request has a credential for an authenticator that this process does not run. */
  leavesCredential(arrival: Arrival): boolean;
}

const ONLY_POST = fail("UNIMPLEMENTED", "METHOD_NOT_ALLOWED", "Send MCP messages with POST");
const ONLY_GET = fail("UNIMPLEMENTED", "METHOD_NOT_ALLOWED", "Read this document with GET");
const ONLY_JSON = fail("INVALID_ARGUMENT", "UNSUPPORTED_MEDIA_TYPE", "Send MCP messages as application/json");
const [PARSE_ERROR, INVALID_REQUEST, INTERNAL_ERROR] = [-32700, -32600, -32603];

/** MCP's Streamable HTTP without sessions, and the metadata that leads its clients to an identity provider. */
export function mcpTransport(intake: Intake, options: McpOptions): HttpTransport {
  const { tools, site, provider } = options;
  // An application that publishes metadata of its own keeps it.
  const published = !provider ? [] : METADATA_PATHS
    .filter((path) => !intake.httpRoutes.some(({ http }) => http.path === path));
  const isClosed = provider !== undefined && !tools.some(isOpen);
  let loading: Promise<Answer> | undefined;
  const load = (): Promise<Answer> =>
    loading ??= import("./server.ts").then(({ createAnswer }) => createAnswer(intake, tools, options.schemas));

  const refuse = (failed: Failed, requestId: string, status = httpStatusOf(failed), id?: unknown): Response => {
    const { message, retryAfterMs } = failed.failure;
    const code = failed === NOT_JSON ? PARSE_ERROR : status >= 500 ? INTERNAL_ERROR : INVALID_REQUEST;
    const error = { code, message, data: failureToJson(failed, requestId, intake) };
    const known = typeof id === "string" || typeof id === "number";
    const response = Response.json({ jsonrpc: "2.0", ...known && { id }, error }, { status });
    if (retryAfterMs !== undefined) response.headers.set("retry-after", String(Math.ceil(retryAfterMs / 1000)));
    if (status === 405) response.headers.set("allow", failed === ONLY_GET ? "GET, HEAD" : "POST");
    return response;
  };

  const serveMessage = async (request: Request, arrival: Arrival): Promise<Response | Failed> => {
    const { requestId, peer } = arrival;
    if (request.method !== "POST") return ONLY_POST;
    const isJson = /^application\/json\s*(;|$)/i.test(request.headers.get("content-type") ?? "");
    let id: unknown;
    const answer = await intake.admit(arrival, async (visit) => {
      const { origin } = visit;
      const unchecked = !origin.caller && (origin.token !== undefined || options.leavesCredential(arrival));
      // Many clients offer to sign in only when their first request is refused.
      const insists = isClosed || new URL(request.url).searchParams.has("login");
      if (insists && !origin.caller && !unchecked) return signIn(origin);
      if (!isJson) return refuse(ONLY_JSON, requestId, 415);
      const message = await readMessage(request, intake);
      if (!message.ok) return message;
      id = message.value.id;
      return await (await load())({ request, message: message.value, visit, unchecked });
    });
    const response = isFailed(answer) ? refuse(answer, requestId, undefined, id) : answer;
    if (isFailed(answer) && response.status === 401) {
      const challenge = challengeOf(answer.failure.reason, provider && publicUrlOf(request, peer, site));
      response.headers.set("www-authenticate", challenge);
    }
    response.headers.set("cache-control", "no-store");
    return response;
  };

  const serveMetadata = (request: Request, { peer }: Arrival): Response | Failed => {
    if (request.method !== "GET" && request.method !== "HEAD") return ONLY_GET;
    const metadata = metadataOf(publicUrlOf(request, peer, site), provider!, tools);
    // It may repeat what the request's headers say.
    return Response.json(metadata, { headers: { "cache-control": "no-store" } });
  };

  return {
    serves: (path) => path === MCP_PATH || published.includes(path),
    serve: async (request, arrival, path) =>
      checkSite(request, arrival.peer, site) ??
        await (path === MCP_PATH ? serveMessage : serveMetadata)(request, arrival),
    refuse: (failed, { requestId }, status) => refuse(failed, requestId, status),
  };
}
