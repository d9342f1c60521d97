// The official MCP client, in both revisions.
import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import assert from "node:assert/strict";
import { toolsOf } from "../../src/gateway/mcp/tools.ts";
import { endpointsOf } from "../../src/host/composition/plan.ts";

export const REVISIONS = ["2026-07-28", "2025-11-25"];

/** A connected client. The other options are its transport's, such as `fetch` and `authProvider`. */
export async function connectMcp(http, { revision = REVISIONS[0], token, headers, path = "/mcp", ...options } = {}) {
  const mode = revision === REVISIONS[0] ? { pin: revision } : "legacy";
  const client = new Client({ name: "test", version: "1" }, { versionNegotiation: { mode } });
  const requestInit = { headers: { ...token && { authorization: `Bearer ${token}` }, ...headers } };
  await client.connect(new StreamableHTTPClientTransport(new URL(http + path), { requestInit, ...options }));
  assert.equal(client.getNegotiatedProtocolVersion(), revision);
  return Object.assign(client, {
    names: async () => (await client.listTools()).tools.map(({ name }) => name),
    /** Gives `{ code: "OK", value }`, or the failure. */
    use: async (name, args, { _meta, ...options } = {}) =>
      outcomeOf(await client.callTool({ name, arguments: args, _meta }, options)),
    [Symbol.asyncDispose]: () => client.close(),
  });
}

function outcomeOf({ isError, content, structuredContent }) {
  const text = JSON.parse(content[0].text);
  assert.deepEqual(structuredContent, isError ? undefined : text);
  return isError ? text : { code: "OK", value: text };
}

/**
 * A client like those of `serveApp` for each revision, as entries. It gives `{ code: "NOT_IN_MCP" }` for a method that
 * is no tool.
 */
export function mcpClients(app, { modules }) {
  const names = new Map(toolsOf(endpointsOf(modules)).map(({ endpoint, name }) => [endpoint.method, name]));
  const over = (revision) => async (method, request = {}, { as, headers, signal } = {}) => {
    if (!names.has(method)) return { code: "NOT_IN_MCP" };
    const token = as && await app.issueToken(as);
    let last;
    const noting = async (url, init) => {
      const response = await fetch(url, init);
      if (init.method === "POST") last = response;
      return response;
    };
    try {
      await using client = await connectMcp(app.http, { revision, token, headers, fetch: noting });
      return { ...await client.use(names.get(method), request, { signal }), headers: last.headers };
    } catch (error) {
      // What is refused before the tool, or for want of a credential, is an HTTP error.
      if (!error.data?.text) throw error;
      return { ...JSON.parse(error.data.text).error.data, headers: last.headers };
    }
  };
  return REVISIONS.map((revision) => [`MCP ${revision}`, over(revision)]);
}
