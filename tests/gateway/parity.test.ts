import { AnySchema, EmptySchema } from "@bufbuild/protobuf/wkt";
import { anyone, authenticated, defineModule, fail, ok, query, role } from "@tenon/core";
import assert from "node:assert/strict";
import * as v from "valibot";
import { serveApp } from "../support/clients.ts";
import { mcpClients } from "../support/mcp-client.ts";
import { Alpha, alpha, Beta, beta } from "../support/probe.ts";
import { serviceOf } from "./services.ts";

const TEXT = 'Grüße, 世界 😀: 100% "sure" #$&+/;=?@ %3A\nand a second line';
const ANSWERS = {
  missing: fail("NOT_FOUND", "THING_NOT_FOUND", TEXT),
  taken: fail("ALREADY_EXISTS", "NAME_TAKEN", "Taken", { fields: [{ path: "text", code: "TAKEN", message: TEXT }] }),
  busy: fail("UNAVAILABLE", "BUSY", "Later", { retryAfterMs: 1500 }),
};

const application = {
  modules: [
    alpha({
      read: {
        access: role("reader"),
        mcp: true,
        input: v.object({
          number: v.pipe(v.number(), v.minValue(0)),
          items: v.array(v.object({ quantity: v.pipe(v.number(), v.minValue(1)) })),
        }),
        http: { post: "/read" },
        handle({ text }) {
          if (text === "throws") throw new Error("the secret cause");
          return ANSWERS[text] ?? ok({ text });
        },
      },
    }),
    beta({
      look: {
        access: authenticated,
        http: { get: "/look" },
        mcp: true,
        rateLimit: { limit: 1, per: "1h", by: "caller" },
      },
    }),
  ],
};

const reader = { id: "reader", roles: ["reader"] };
const failure = (code, reason, message, fields = []) => ({ code, reason, message, fields, retryAfterMs: undefined });
const tooSmall = (path, limit) => ({ path, code: "MIN_VALUE", message: `must be at least ${limit}` });

const CASES = [
  ["success", reader, { text: TEXT }, { code: "OK", text: TEXT }],
  [
    "invalid input",
    reader,
    { number: -1, items: [{ quantity: 1 }, { quantity: 0 }] },
    failure(
      "INVALID_ARGUMENT",
      "VALIDATION_FAILED",
      "Invalid request. number: must be at least 0; items[1].quantity: must be at least 1",
      [tooSmall("number", 0), tooSmall("items[1].quantity", 1)],
    ),
  ],
  [
    "no token",
    undefined,
    { number: -1 },
    failure("UNAUTHENTICATED", "TOKEN_MISSING", "Sign in, and send the token as a Bearer token"),
  ],
  [
    "a missing role",
    { id: "guest" },
    {},
    failure("PERMISSION_DENIED", "ROLE_MISSING", 'This operation needs the role "reader"'),
  ],
  ["not found", reader, { text: "missing" }, { retryAfterMs: undefined, ...ANSWERS.missing.failure }],
  ["a conflict", reader, { text: "taken" }, { retryAfterMs: undefined, ...ANSWERS.taken.failure }],
  ["a time to wait", reader, { text: "busy" }, ANSWERS.busy.failure],
];

function comparable({ code, value, reason, message, fields, retryAfterMs }) {
  return value ? { code, text: value.text } : { code, reason, message, fields, retryAfterMs };
}

Deno.test("every protocol gives the same outcome", async (t) => {
  await using app = await serveApp(application);
  const mcp = mcpClients(app, application);
  const clients = [...Object.entries({ ...app.clients, "buf curl": app.bufCurl, "REST": app.rest }), ...mcp];

  for (const [what, as, request, expected] of CASES) {
    await t.step(what, async () => {
      for (const [name, call] of clients) {
        assert.deepEqual(comparable(await call(Alpha.read, request, { as })), expected, name);
      }
    });
  }

  await t.step("a thrown error is logged whole, and the caller gets only the request id", async () => {
    for (const [name, call] of clients) {
      const outcome = await call(Alpha.read, { text: "throws" }, { as: reader });
      const { requestId, error } = app.logs.at(-1);
      assert.equal(error.message, "the secret cause");
      assert.deepEqual(
        comparable(outcome),
        failure("INTERNAL", "INTERNAL", `Internal error. Request id: ${requestId}`),
      );
      if (name !== "in process") assert.equal(outcome.requestId, requestId, name);
      if (outcome.headers) assert.equal(outcome.headers.get("x-request-id"), requestId, name);
    }
  });

  await t.step("a rate limit is shared, and says how long to wait", async () => {
    assert.equal((await app.clients["in process"](Beta.look, {}, { as: reader })).code, "OK");
    for (const [name, call] of clients) {
      const { code, reason, message, retryAfterMs } = await call(Beta.look, {}, { as: reader });
      assert.deepEqual([code, reason], ["RESOURCE_EXHAUSTED", "RATE_LIMITED"], name);
      assert.ok(retryAfterMs > 3_000_000 && retryAfterMs <= 3_600_000, `${name}: ${retryAfterMs}`);
      assert.equal(message, `Too many requests. Try again in ${Math.ceil(retryAfterMs / 1000)} s.`);
    }
    const { headers } = await app.clients["Connect JSON"](Alpha.read, { text: "busy" }, { as: reader });
    assert.equal(headers.get("retry-after"), "2");
  });

  await t.step("a client's request id is kept if it is plain, and replaced if not", async () => {
    for (const [name, call] of [...app.remoteClients, ["REST", app.rest], ...mcp]) {
      const idFor = async (id) => {
        const { headers } = await call(Alpha.read, {}, { as: reader, headers: { "x-request-id": id } });
        assert.equal(headers.get("x-request-id"), app.logs.at(-1).requestId, name);
        return headers.get("x-request-id");
      };
      assert.equal(await idFor("trace-1.a:b"), "trace-1.a:b");
      for (const id of ['a "b"', "x".repeat(129)]) assert.match(await idFor(id), /^[\da-f-]{36}$/);
    }
  });
});

Deno.test("an error thrown before the pipeline is logged and hidden too", async () => {
  const modules = [alpha({ read: { http: { get: "/read" }, mcp: true } })];
  await using app = await serveApp({ modules, isTenant: () => Promise.reject(new Error("secret")) });
  for (const [name, call] of [...app.remoteClients, ["REST", app.rest], ...mcpClients(app, { modules })]) {
    const headers = { "x-tenant": "acme", "x-request-id": crypto.randomUUID() };
    const requestId = headers["x-request-id"];
    const outcome = await call(Alpha.read, {}, { headers });
    const expected = failure("INTERNAL", "INTERNAL", `Internal error. Request id: ${requestId}`);
    assert.deepEqual(comparable(outcome), expected, name);
    assert.equal(app.logs.find((record) => record.requestId === requestId)?.error.message, "secret", name);
  }
});

Deno.test("a response that JSON cannot express names its field, and only the log has the cause", async () => {
  const { get } = serviceOf("box.v1.BoxService", { Get: { input: EmptySchema, output: AnySchema } }).method;
  const handle = () => ok({ typeUrl: "type.googleapis.com/secret.Type" });
  await using app = await serveApp({
    modules: [
      alpha(),
      defineModule({ name: "box", handlers: [query(get, { access: anyone, http: { get: "/box" }, handle })] }),
    ],
  });
  for (const call of [app.clients["Connect JSON"], app.rest]) {
    const { code, message, requestId } = await call(get);
    assert.equal(code, "INTERNAL");
    assert.match(message, /^The answer's value holds an unknown type/);
    assert.doesNotMatch(message, /secret/);
    const { error } = app.logs.find((record) => record.level === "error" && record.requestId === requestId);
    assert.match(error.cause.message, /secret/);
  }
});

Deno.test("a failure too large for gRPC's trailers keeps its code and reason, and the connection", async (t) => {
  const fields = Array.from({ length: 200 }, (_, i) => ({ path: `f${i}`, code: "BAD", message: "é".repeat(500) }));
  const huge = fail("FAILED_PRECONDITION", "HUGE", "😀".repeat(50_000), { fields });
  await using app = await serveApp({
    modules: [alpha({ read: { handle: () => huge } })],
  });
  for (const name of ["gRPC", "grpc-js"]) {
    await t.step(name, async () => {
      const outcome = await app.clients[name](Alpha.read, {}, { signal: AbortSignal.timeout(10_000) });
      assert.deepEqual([outcome.code, outcome.reason], ["FAILED_PRECONDITION", "HUGE"]);
      assert.match(outcome.message, /^(😀)+\.\.\.$/);
      assert.deepEqual(outcome.fields[0], fields[0]);
      assert.equal((await app.clients[name](Alpha.write)).code, "OK");
    });
  }
  assert.deepEqual((await app.clients["Connect JSON"](Alpha.read)).fields, fields);
});
