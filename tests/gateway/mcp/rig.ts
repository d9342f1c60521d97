import { startApp } from "../../support/apps.ts";
import { connectMcp } from "../../support/mcp-client.ts";

/** An application with `connect({ as, revision })` and `post(body, { headers, url, peer })`, which need no socket. */
export async function startMcp(application, env) {
  const app = await startApp(application, { env });
  const send = (url, init, peer = "127.0.0.1") => app.fetch(new Request(url, init), { remoteAddr: { hostname: peer } });
  return {
    ...app,
    send,
    connect: async ({ as, ...options } = {}) =>
      connectMcp("http://localhost", { token: as && await app.issueToken(as), fetch: send, ...options }),
    async post(body, { headers, url = "http://localhost/mcp", peer } = {}) {
      const response = await send(url, {
        method: "POST",
        headers: { "content-type": "application/json", ...headers },
        body: typeof body === "string" || body instanceof Uint8Array ? body : JSON.stringify(body),
      }, peer);
      return { ...await response.json(), status: response.status, headers: response.headers };
    },
  };
}

export const LIST = { jsonrpc: "2.0", id: 1, method: "tools/list" };

export function callOf(name, args) {
  return { jsonrpc: "2.0", id: 1, method: "tools/call", params: { name, arguments: args } };
}
