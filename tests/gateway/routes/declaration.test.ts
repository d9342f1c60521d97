import { anyone, defineApp, defineModule, internal, route, start } from "@tenon/core";
import assert from "node:assert/strict";
import * as v from "valibot";
import { startApp } from "../../support/apps.ts";
import { Alpha, alpha } from "../../support/probe.ts";
import { textOf } from "./rig.ts";

const open = { access: anyone, handle: () => new Response("route") };
const moduleOf = (name, ...handlers) => defineModule({ name, handlers });

Deno.test("every problem of the routes stops the start, with its fix", async () => {
  const taken = [
    "/graphql",
    "/v2/graphql/",
    "/health/ready",
    "/_tenon/a",
    "/probe.v1.AlphaService/Read",
    "/grpc.health.v1.Health/Check",
  ];
  const modules = [
    alpha(),
    moduleOf("one", route("GET", "/a/{id}", open), route("POST", "/a/{id}", open), route("GET", "/health/own", open)),
    moduleOf(
      "two",
      route("GET", "/a/{name}", open),
      route("GET", "/products/:id", open),
      route("GET", "/b", { handle: open.handle, timeout: "soon", idempotency: {} }),
      route("PUT", "/b", { access: internal, maxBodyBytes: "10mb" }),
      route("GET", "/c", { access: anyone, handle: (_request, { call }) => call(AlphaService.method.read, {}) }),
      ...taken.map((path) => route("POST", path, open)),
    ),
  ];
  const { problems } = await start({ modules }, { env: {} }).catch((error) => error);
  const expected = [
    /Module "two" calls "alpha" but does not list it/,
    /^The route GET \/b is a query, so it cannot have idempotency/,
    /^The route GET \/b has the duration "soon"/,
    /^The route GET \/b has no access rule/,
    /^The route PUT \/b is internal/,
    /^The route PUT \/b has maxBodyBytes: "10mb"/,
    /^The route PUT \/b has no handle function/,
    /^The route GET \/a\/\{name\} of module "two" collides with the route GET \/a\/\{id\} of module "one"/,
    /GET \/products\/:id of module "two" names a parameter with a colon. Write "\/products\/\{id\}"/,
    ...["GraphQL", "GraphQL", "a health probe", "the console", "the RPC", "the RPC"].map((it) =>
      new RegExp(`collides with ${it}`)
    ),
  ];
  assert.equal(problems.length, expected.length, problems.join("\n"));
  expected.forEach((pattern, index) => assert.match(problems[index], pattern));
});

Deno.test("a misspelt declaration is refused where it is written", () => {
  assert.throws(() => route("GET", "/a", { ...open, maxBytes: 1 }), /route GET \/a has the unknown option "maxBytes"/);
  assert.throws(
    () => route("GET", "/a", { ...open, rateLimit: { max: 1 } }),
    /rateLimit of the route GET \/a has the unknown/,
  );
  assert.throws(() => route("GET", "/a", { ...open, kind: "stream" }), /Use one of command, query/);
  assert.throws(() => route("/a", open), /takes a method, a path and options/);
  assert.throws(() => defineApp({ modules: [], fallback: {} }), /such as hono.fetch/);
});

Deno.test("a wildcard loses to what Tenon serves", async () => {
  const all = ["GET", "POST"].map((method) => route(method, "/{rest=**}", open));
  await using app = await startApp({ modules: [alpha({ handlers: all })] });
  const post = (path) =>
    textOf(
      app.fetch(
        new Request(`http://localhost${path}`, {
          method: "POST",
          headers: { "content-type": "application/json" },
          body: "{}",
        }),
      ),
    );
  assert.deepEqual((await app.graphql("{ __typename }")).data, { __typename: "Query" });
  assert.equal(await post(`/${Alpha.read.parent.typeName}/Read`), "200 {}");
  assert.match(await post("/health/live"), /"status":"ok"/);
  assert.match(await post("/_tenon/api"), /^404/);
  for (const path of ["/", "/graphql/more", "/health"]) assert.equal(await post(path), "200 route");
});

Deno.test("a module with only routes starts alone, and must be somewhere", async () => {
  const modules = [moduleOf("hooks", route("GET", "/a", open))];
  await using app = await startApp({ modules });
  assert.equal(await textOf(app.fetch(new Request("http://localhost/a"))), "200 route");
  await assert.rejects(start({ modules }, { env: { TENON_MODULES: "none" } }), /Module "hooks" is nowhere/);
});

Deno.test("an input with a field of the body or the query stops the start", async () => {
  const input = v.object({ id: v.string(), rest: v.string(), title: v.string(), limit: v.optional(v.string(), "20") });
  const modules = [moduleOf("one", route("POST", "/a/{id}/{rest=**}", { ...open, input }))];
  const { problems } = await start({ modules }, { env: {} }).catch((error) => error);
  assert.deepEqual(problems.map((it) => /has "(\w+)" in its input, but not in its path/.exec(it)[1]), [
    "title",
    "limit",
  ]);
});
