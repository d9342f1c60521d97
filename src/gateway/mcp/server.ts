// All that uses the official package, which is loaded with this file. It speaks the protocol, and judges no argument.
import {
  type CallToolResult,
  createMcpHandler,
  isLegacyRequest,
  ProtocolError,
  ProtocolErrorCode,
  Server,
  type ServerOptions,
  type Tool as Definition,
  WebStandardStreamableHTTPServerTransport,
} from "@modelcontextprotocol/server";
import { type Failed, ok } from "../../mediator/values/result.ts";
import { type HeaderList, versionHeaders, withHeaders } from "../contracts/api-versions.ts";
import type { Intake } from "../intake/intake.ts";
import type { SchemaOptions } from "../json-schema/schemas.ts";
import { askForTools, isOpen, toolsFor } from "./audience.ts";
import { callTool, type Inquiry, needsSignIn } from "./call.ts";
import { definitionOf } from "./definitions.ts";
import { suggestion } from "./expectations.ts";
import { toolFailure, toolResult } from "./results.ts";
import type { Tool } from "./tools.ts";

export type Answer = (inquiry: Inquiry) => Promise<Response | Failed>;

/** What a handler leaves for the HTTP response. */
interface Outcome {
  /** Replaces the library's answer. */
  refused?: Failed;
  headers?: HeaderList;
  running?: Promise<unknown>;
}

const OPTIONS: ServerOptions = {
  capabilities: { tools: { listChanged: false } },
  cacheHints: {
    "tools/list": { ttlMs: 0, cacheScope: "private" },
    "server/discover": { ttlMs: 0, cacheScope: "private" },
  },
};
const SIGN_IN = "Signed-in users have more tools. To use them, connect with a credential, such as a bearer token.";

/** Each request gets a server of its own, so that in both revisions any instance can answer any request. */
export function createAnswer(intake: Intake, tools: readonly Tool[], schemas: SchemaOptions): Answer {
  const byName = new Map(tools.map((tool) => [tool.name, tool]));
  const define = memoized((tool) => definitionOf(tool, schemas));
  const headersOf = memoized(({ endpoint: { module, info } }) =>
    versionHeaders(intake.routes.filter((route) => route.module === module), info.version)
  );
  const info = { name: "tenon", version: String(Math.max(...tools.map(({ endpoint }) => endpoint.info.version))) };
  const hasClosed = !tools.every(isOpen);

  const serverFor = (inquiry: Inquiry, outcome: Outcome): Server => {
    const { request, visit, unchecked } = inquiry;
    const { origin } = visit;
    const { requestId } = origin;

    const list = async (): Promise<{ tools: Definition[] }> => {
      const shown = unchecked ? await askForTools(tools, visit, request) : ok<Tool[]>(toolsFor(tools, origin));
      if (!shown.ok) outcome.refused = shown;
      return { tools: shown.ok ? shown.value.map(define) : [] };
    };
    const call = async (tool: Tool): Promise<CallToolResult> => {
      outcome.headers = headersOf(tool);
      const result = await callTool(tool, inquiry, intake);
      if (result.ok) return toolResult(tool.endpoint.method.output, result.value, intake);
      if (needsSignIn(tool, result)) outcome.refused = result;
      return toolFailure(result, requestId, intake);
    };

    const instructions = hasClosed && !origin.caller && !unchecked ? SIGN_IN : undefined;
    const server = new Server(info, { ...OPTIONS, instructions });
    // The library would show a thrown error's message to the client.
    server.setRequestHandler(
      "tools/list",
      () => outcome.running = list().catch((error) => (outcome.refused = intake.hide(error, requestId), { tools: [] })),
    );
    server.setRequestHandler("tools/call", ({ params: { name } }) => {
      const tool = byName.get(name);
      if (tool) {
        return outcome.running = call(tool)
          .catch((error) => toolFailure(intake.hide(error, requestId), requestId, intake));
      }
      const advice = suggestion(name, toolsFor(tools, origin).map(({ name }) => name));
      throw new ProtocolError(ProtocolErrorCode.InvalidParams, `There is no such tool. ${advice}`);
    });
    return server;
  };

  return async (inquiry) => {
    const outcome: Outcome = {};
    const response = await exchange(inquiry, () => serverFor(inquiry, outcome));
    // The library answers at once when a client leaves, but the call is in flight until it has ended.
    await outcome.running;
    return outcome.refused ?? withHeaders(response, outcome.headers ?? []);
  };
}

async function exchange({ request, message: parsedBody }: Inquiry, create: () => Server): Promise<Response> {
  const { url, method, signal } = request;
  const headers = new Headers(request.headers);
  // A call is always answered with JSON, so a client need not accept a stream.
  headers.set("accept", "application/json, text/event-stream");
  const bare = new Request(url, { method, headers, signal });
  if (!await isLegacyRequest(bare, parsedBody)) {
    return await createMcpHandler(create, { legacy: "reject" }).fetch(bare, { parsedBody });
  }
  // The handler's own way for older revisions sends the head first, too early for a call's status, headers and cookies.
  const transport = new WebStandardStreamableHTTPServerTransport({ enableJsonResponse: true });
  const server = create();
  await server.connect(transport);
  return await transport.handleRequest(bare, { parsedBody }).finally(() => server.close());
}

function memoized<T>(make: (tool: Tool) => T): (tool: Tool) => T {
  const made = new Map<Tool, T>();
  return (tool) => made.get(tool) ?? made.set(tool, make(tool)).get(tool)!;
}
