import { anyone, command, defineModule, ok } from "@tenon/core";
import assert from "node:assert/strict";
import { parseArguments } from "../../src/cli/arguments.ts";
import { gateway } from "../../src/cli/commands/gateway.ts";
import { compileProtos } from "../../src/cli/protos/compile-protos.ts";
import { parseHeaderFlags } from "../../src/cli/protos/header-flags.ts";
import { assignServices, parseRoutes } from "../../src/cli/protos/upstream-routes.ts";
import { listening } from "../split/topologies.ts";
import { freshPlace } from "../support/places.ts";
import { startGateway } from "./start-gateway.ts";
import { folderWith } from "./tenon.ts";

const contract = (name, services) =>
  `syntax = "proto3"; package ${name}; message Note { string text = 1; }` +
  services.map((service) => `service ${service} { rpc Ping(Note) returns (Note); }`).join("");
const FILES = {
  "shop.proto": contract("acme.shop.v1", ["Carts", "Orders"]),
  "shopping.proto": contract("acme.shopping.v1", ["Lists"]),
};
const [A, B] = ["grpc://127.0.0.1:1", "http://127.0.0.1:2/a=b"];

Deno.test("tenon gateway before several servers", async (t) => {
  await using folder = await folderWith(FILES);
  await using place = await freshPlace("none");
  const contracts = await compileProtos([folder.path]);
  const serve = (text) => {
    const handle = (_request, { headers, responseHeaders }) => {
      responseHeaders.set("x-server", text);
      return ok({ text: [text, headers.get("token"), headers.get("x-api-key")].filter(Boolean).join(" ") });
    };
    const handlers = contracts.services.map(({ method }) => command(method.ping, { access: anyone, handle }));
    return listening({ modules: [defineModule({ name: "server", handlers })] });
  };
  await using one = await serve("one");
  await using two = await serve("two");
  await using three = await serve("three");
  const query = `mutation { ${["carts", "orders", "lists"].map((name) => `${name}Ping(input: {}) { text }`)} }`;
  const textsOf = ({ data }) => Object.values(data).map(({ text }) => text);
  const routes = ["--upstream", `acme.shop=${one.urls.grpc}`, "--upstream", `acme.shop.v1.Orders=${two.urls.grpc}`];

  await t.step("--proto sends each service to its longest match, with the headers of the flags", async () => {
    const headers = ["--forward-header", "Token", "--header", "X-Api-Key=a=b", "--return-header", "X-*"];
    const flags = ["--proto", folder.path, "--access", "public", "--upstream", A, ...routes, ...headers];
    await using server = await startGateway(place, flags, { TENON_UPSTREAM_UPSTREAM: three.http });
    const answer = await server.graphql(query, { "token": "t", "x-api-key": "mine" });
    assert.deepEqual(textsOf(answer), ["one t a=b", "two t a=b", "three t a=b"]);
    assert.equal(answer.headers.get("x-server"), "one, two, three");
    assert.ok(!(server.stdout + server.stderr).includes("a=b"));
  });

  await t.step("--reflect asks each server", async () => {
    const flags = ["--reflect", "--access", "public", "--mcp", ...routes, "--upstream", three.urls.grpc];
    await using server = await startGateway(place, flags);
    assert.deepEqual(textsOf(await server.graphql(query)), ["one", "two", "three"]);
  });

  const assign = (flags, variables = {}) => {
    const problems = [];
    const routes = parseRoutes(flags, variables, problems);
    if (problems.length > 0) throw new Error(problems.join("\n"));
    return assignServices(new Map(routes.map((route) => [route, contracts])), { reflected: false })
      .map(([{ module, url }, { services }]) => [module, url, services.map(({ name }) => name).join()]);
  };

  await t.step("a name may be spelt in other ways, and the environment may give an address", () => {
    for (const name of ["acme.shop.v1", " .acme.shop.v1 ", "acme.shop.v1.*"]) {
      assert.deepEqual(assign([`${name}=${A}`, B]), [["acme_shop_v1", A, "Carts,Orders"], ["upstream", B, "Lists"]]);
    }
    assert.deepEqual(assign([`acme=${A}`], { TENON_UPSTREAM_ACME: B }), [["acme", B, "Carts,Orders,Lists"]]);
    assert.deepEqual(assign([], { TENON_UPSTREAM_UPSTREAM: B }), [["upstream", B, "Carts,Orders,Lists"]]);
  });

  await t.step("a mistake is named", () => {
    assert.throws(() => assign([A, B]), /--upstream is given twice without a name/);
    assert.throws(() => assign([`acme=${A}`, `acme.*=${B}`]), /--upstream acme is given twice/);
    assert.throws(() => assign([A, `Orders=${B}`]), /Orders matches no service.*"acme.shop.v1.Orders"/);
    assert.throws(() => assign([A, `acme.sho=${B}`]), /acme.sho matches no service/);
    assert.throws(() => assign([`acme.shop=${A}`]), /acme.shopping.v1.Lists has no address/);
    assert.throws(() => assign(["acme=localhost:1"]), /--upstream acme must be URLs/);
    assert.throws(() => assign([]), /--upstream must be URLs/);
  });
});

Deno.test("a flag that takes one value refuses a second", () => {
  const parse = (...args) => parseArguments("gateway", gateway, args)[0];
  assert.throws(() => parse("--access", "role:staff", "--access=public"), /--access takes one value/);
  assert.equal(parse("--access", "public", "--access", "public", "--mcp", "--mcp").access, "public");
});

Deno.test("the header flags take lists and curl's spelling, and quote no value", () => {
  const problems = [];
  assert.deepEqual(parseHeaderFlags({ "forward-header": ["a,b", "c"], "header": ["Key: a=b"] }, problems), {
    forwardHeaders: ["a", "b", "c"],
    headers: { key: " a=b" },
    returnHeaders: [],
  });
  assert.deepEqual(problems, []);
  parseHeaderFlags(
    { "header": ["secret", "a=secret", "A=secret", "te=secret"], "return-header": ["a=secret"] },
    problems,
  );
  assert.equal(problems.length, 4);
  assert.doesNotMatch(problems.join(), /secret/);
});
