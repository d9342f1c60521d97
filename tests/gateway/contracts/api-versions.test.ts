import { anyone, defineModule, ok, query } from "@tenon/core";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { parseVersion } from "../../../src/gateway/contracts/api-versions.ts";
import { RequestSchema, ResponseSchema } from "../../gen/probe/v1/probe_pb.ts";
import { startApp } from "../../support/apps.ts";
import { serveApp } from "../../support/clients.ts";
import { serviceOf } from "../services.ts";

/** A query that answers with its own version. */
function answering(module, name, version) {
  const service = serviceOf(`${module}.v${version}.Service`, {
    [name]: { input: RequestSchema, output: ResponseSchema },
  });
  return query(service.methods[0], { access: anyone, graphql: true, handle: () => ok({ number: version }) });
}

const [fast1, fast2, fast4] = [1, 2, 4].map((version) => answering("fast", "Fast", version));
const slow1 = answering("slow", "Slow", 1);
const application = {
  modules: [
    defineModule({
      name: "fast",
      handlers: [fast1, fast2, fast4],
      deprecations: [
        { version: 1, since: new Date(1e12), sunset: new Date("2040-01-01Z"), link: "https://docs.example/über" },
        { version: 2, since: new Date(2e12) },
      ],
    }),
    defineModule({ name: "slow", handlers: [slow1] }),
  ],
};

const QUERY = "{ fast { number } slow { number } }";
const versionHeaders = ({ headers }) =>
  ["api-supported-versions", "api-deprecated-versions", "deprecation", "sunset", "link"].map((name) =>
    headers.get(name)
  );

Deno.test("API versions", async (t) => {
  await using app = await serveApp(application);
  const ask = (path, header) => app.graphql(QUERY, { path, headers: header && { "x-api-version": header } });

  await t.step("the path, the query and the header choose alike, and the default is the oldest", async () => {
    const rows = [
      ["/graphql", undefined, 1],
      ["/v4/graphql", undefined, 4],
      ["/v2/graphql?api-version=2.0", "V2", 2],
      ["/graphql", "2, 2.0", 2],
      ...["2", "2.0", "v2"].flatMap((text) => [[`/graphql?api-version=${text}`, undefined, 2], ["/graphql", text, 2]]),
      ["/v2.0/graphql", undefined, 2],
    ];
    for (const [path, header, version] of rows) {
      assert.deepEqual((await ask(path, header)).data, { fast: { number: version }, slow: { number: 1 } }, path);
    }
  });

  await t.step("an unsupported, malformed or conflicting version is refused with the supported list", async () => {
    const rows = [
      ["/v3/graphql", undefined, "UNSUPPORTED"],
      ["/graphql?api-version=0", undefined, "UNSUPPORTED"],
      ["/graphql", "5", "UNSUPPORTED"],
      ["/vnext/graphql", undefined, "MALFORMED"],
      ["/graphql?api-version=", undefined, "MALFORMED"],
      ["/graphql", "2.1", "MALFORMED"],
      ["/v2/graphql", "latest", "MALFORMED"],
      ["/v1/graphql", "2", "CONFLICT"],
      ["/v1/graphql?api-version=2", undefined, "CONFLICT"],
      ["/graphql?api-version=1&api-version=2", undefined, "CONFLICT"],
    ];
    for (const [path, header, reason] of rows) {
      const response = await ask(path, header);
      assert.deepEqual([response.status, response.errors[0].extensions.reason], [400, `API_VERSION_${reason}`], path);
      assert.match(response.errors[0].message, /Supported versions: 1\.0, 2\.0, 4\.0\.$/);
      assert.deepEqual(versionHeaders(response), ["1.0, 2.0, 4.0", "1.0, 2.0", null, null, null]);
    }
  });

  await t.step("every protocol says what is supported and deprecated, on failures too", async () => {
    const link = '<https://docs.example/%C3%BCber>; rel="deprecation"; type="text/html"';
    const expected = new Map([
      [fast1, ["@1000000000", "Sun, 01 Jan 2040 00:00:00 GMT", link]],
      [fast2, ["@2000000000", null, null]],
      [fast4, [null, null, null]],
    ]);
    for (const [name, call] of app.remoteClients) {
      for (const [{ method }, deprecation] of expected) {
        for (const headers of [{}, { authorization: "Bearer x" }]) {
          const response = await call(method, {}, { headers });
          assert.deepEqual(versionHeaders(response), ["1.0, 2.0, 4.0", "1.0, 2.0", ...deprecation], name);
        }
      }
    }
  });

  await t.step("over RPC the headers are those of the method's own module", async () => {
    assert.deepEqual(versionHeaders(await app.clients["gRPC"](slow1.method)), ["1.0", null, null, null, null]);
  });
});

Deno.test("TENON_API_VERSION sets the default, and must be a version that exists", async () => {
  await using app = await startApp(application, { env: { TENON_API_VERSION: "v2" } });
  assert.equal((await app.graphql(QUERY)).data.fast.number, 2);
  assert.equal((await app.graphql(QUERY, { path: "/v1/graphql" })).data.fast.number, 1);
  await assert.rejects(startApp(application, { env: { TENON_API_VERSION: "3" } }), /Use 1 or 2 or 4/);
  await assert.rejects(startApp(application, { env: { TENON_API_VERSION: "latest" } }), /TENON_API_VERSION must be/);
});

Deno.test("parseVersion reads every spelling of a version, and nothing else", () => {
  const options = { seed: 1, numRuns: 2000 };
  const spelling = [fc.constantFrom("", "v", " V"), fc.nat(999_999), fc.constantFrom("", ".0", ".00 ")];
  fc.assert(
    fc.property(...spelling, (before, number, after) => parseVersion(before + number + after) === number),
    options,
  );
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(..."v0012.. -+ex,\n٢２"), maxLength: 5 }), (text) => {
      const [whole, ...fractions] = text.trim().replace(/^v/, "").split(".");
      const madeOf = (part, digits) => part !== "" && [...part].every((character) => digits.includes(character));
      const valid = madeOf(whole, "012") && fractions.length < 2 && fractions.every((part) => madeOf(part, "0"));
      assert.equal(parseVersion(text), valid ? Number(whole) : undefined);
    }),
    options,
  );
});
