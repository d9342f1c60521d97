import { spawnServer } from "../support/processes.ts";

/** Starts `tenon gateway`. The process gets `graphql(query, headers)`, whose answer also has `headers`. */
export async function startGateway(place, flags, env) {
  const server = await spawnServer({ ...place.env, ...env }, ["--allow-run", "src/cli/main.ts", "gateway", ...flags]);
  server.graphql = async (query, headers) => {
    const init = { method: "POST", headers: { "content-type": "application/json", ...headers } };
    const response = await fetch(`${server.http}/graphql`, { ...init, body: JSON.stringify({ query }) });
    return Object.defineProperty(await response.json(), "headers", { value: response.headers });
  };
  return server;
}
