import grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { dirname } from "node:path";
import { loadFleet } from "../../../src/cli/gateway-file/load-fleet.ts";
import { ROOT } from "../../support/places.ts";
import { spawnServer } from "../../support/processes.ts";

/** Serves a service of a `.proto` file on grpc-js. A handler takes the request and the metadata. */
export async function startGrpcJs(file, service, handlers) {
  const server = new grpc.Server();
  const unary = (handle) => async (call, done) => {
    const answer = await handle(call.request, call.metadata.getMap());
    answer.code ? done(answer) : done(null, answer);
  };
  const methods = Object.entries(handlers).map(([name, handle]) => [name, unary(handle)]);
  server.addService(
    loadSync(file, { defaults: true, includeDirs: [dirname(file)] })[service],
    Object.fromEntries(methods),
  );
  const port = await new Promise((resolve) =>
    server.bindAsync("127.0.0.1:0", grpc.ServerCredentials.createInsecure(), (_error, port) => resolve(port))
  );
  return { url: `grpc://127.0.0.1:${port}`, [Symbol.dispose]: () => server.forceShutdown() };
}

export async function post(url, body, headers) {
  const init = { method: "POST", headers: { "content-type": "application/json", ...headers } };
  return await (await fetch(url, { ...init, body: JSON.stringify(body) })).json();
}

/** Runs `tenon gateway --config gateway.yaml` in a folder. */
export async function startGateway(folder, env) {
  const args = ["--allow-run", "--config", `${ROOT}deno.json`, `${ROOT}src/cli/main.ts`];
  const settings = { PORT: "0", GRPC_PORT: "0", ...env };
  const gateway = await spawnServer(settings, [...args, "gateway", "--config", "gateway.yaml"], folder.path);
  gateway.graphql = (query, headers) => post(`${gateway.http}/graphql`, { query }, headers);
  return gateway;
}

/** Writes a folder's `gateway.yaml`, and loads it. */
export async function load(folder, content, env = {}) {
  const file = `${folder.path}/gateway.yaml`;
  await Deno.writeFile(file, typeof content === "string" ? new TextEncoder().encode(content) : content);
  return (await loadFleet(file, env, { checks: true })).application;
}

/** The mistakes in a file, each as `line: text`. */
export function mistakesOf(folder, content, env) {
  return load(folder, content, env).then(() => [], (error) => {
    if (!error.problems) throw error;
    return error.problems.map((problem) => problem.replace(`${folder.path}/gateway.yaml:`, ""));
  });
}
