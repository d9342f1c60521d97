import { buildSchema, graphql } from "graphql";
import assert from "node:assert/strict";
import { until } from "../support/apps.ts";
import { spawnDeno } from "../support/processes.ts";
import { projectIn } from "../support/projects.ts";

export const project = projectIn("federation");

/** A subgraph that Tenon has no part in. `entities` has a function from a representation to its value, by type. */
export function foreignSubgraph(sdl, { root = {}, entities = {} } = {}) {
  const members = Object.keys(entities).join(" | ");
  const fields = `_service: _Service! ${members && "_entities(representations: [_Any!]!): [_Entity]!"}`;
  const schema = buildSchema(
    `${sdl} scalar _Any type _Service { sdl: String! } extend type Query { ${fields} }
    ${members && `union _Entity = ${members}`}`,
    { assumeValid: true },
  );
  const imports = JSON.stringify(["@key", "@shareable", "@external", "@interfaceObject"]);
  const rootValue = {
    ...root,
    _service: {
      sdl: `extend schema @link(url: "https://specs.apollo.dev/federation/v2.3", import: ${imports}) ${sdl}`,
    },
    _entities: ({ representations }) =>
      representations.map((each) => ({ ...each, ...entities[each.__typename](each) })),
  };
  return {
    async fetch(request) {
      const { query, variables } = await request.json();
      return Response.json(await graphql({ schema, source: query, variableValues: variables, rootValue }));
    },
  };
}

function post(query, { variables, token, headers } = {}) {
  return {
    method: "POST",
    headers: {
      "content-type": "application/json",
      ...token && { authorization: `Bearer ${token}` },
      ...headers,
    },
    body: JSON.stringify({ query, variables }),
  };
}

/** Starts real composition and a real router, which can reach only loopback. */
export async function startRouter() {
  const process = spawnDeno(["run", "--no-prompt", "--no-config", "-ERS", "--allow-net=127.0.0.1", "router.ts"], {
    cwd: project.path,
    env: { APOLLO_TELEMETRY_DISABLED: "true" },
  });
  const address = () => /^http:\S+\/$/m.exec(process.stdout)?.[0];
  await until(() => address() || process.status, "the router to start", 90_000)
    .catch(() => process.kill());
  assert.ok(address(), process.stderr);
  const send = (query, options) => fetch(`${address()}graphql`, post(query, options));

  /** The supergraph by Hive's composition and by Apollo's, or their errors. */
  const compose = async (subgraphs) =>
    (await fetch(`${address()}compose`, { method: "POST", body: JSON.stringify(subgraphs) })).json();

  /** Routes to these subgraphs, as their `_service` describes them. Each is a URL, or has `fetch` and maybe `path`. */
  async function serve(apps) {
    await using cleanup = new AsyncDisposableStack();
    const listen = (app) => {
      const options = { hostname: "127.0.0.1", port: 0, onListen() {} };
      const { port } = cleanup.use(Deno.serve(options, (request) => app.fetch(request))).addr;
      return `http://127.0.0.1:${port}${app.path ?? "/graphql"}`;
    };
    const subgraphs = [];
    for (const [name, app] of Object.entries(apps)) {
      const url = typeof app === "string" ? app : listen(app);
      const { data } = await (await fetch(url, post("{ _service { sdl } }")))
        .json();
      subgraphs.push({ name, url, sdl: data._service.sdl });
    }
    const results = await compose(subgraphs);
    assert.deepEqual(results.map(({ errors }) => errors), [[], []]);
    const owned = cleanup.move();
    return {
      supergraphs: results.map(({ supergraphSdl }) => supergraphSdl),
      send,
      graphql: async (query, options) => (await send(query, options)).json(),
      apollo: async (query, options) => (await fetch(`${address()}apollo`, post(query, options))).json(),
      [Symbol.asyncDispose]: () => owned.disposeAsync(),
    };
  }
  return { compose, serve, [Symbol.asyncDispose]: () => process.kill() };
}
