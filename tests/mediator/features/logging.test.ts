import { fromJson } from "@bufbuild/protobuf";
import { StructSchema } from "@bufbuild/protobuf/wkt";
import { fail, ok, start } from "@tenon/core";
import assert from "node:assert/strict";
import { formatJson, formatReadable } from "../../../src/mediator/observe/log-format.ts";
import { describePayload } from "../../../src/mediator/observe/redaction.ts";
import { outcomeOf, startApp, valueOf } from "../../support/apps.ts";
import { freshPlace } from "../../support/places.ts";
import { Alpha, alpha, Beta, beta } from "../../support/probe.ts";
import { ann, linesOf } from "../fixtures.ts";

Deno.test("an operation writes one line, with its name, version, outcome, duration and caller, and no payload", async () => {
  await using app = await startApp({ modules: [alpha()] });
  await app.call(Alpha.read, { text: "private" }, { caller: ann, tenant: "acme" });
  assert.equal(app.logs.length, 1);
  const { time, durationMs, requestId, ...line } = JSON.parse(formatJson(app.logs[0]));
  assert.deepEqual(line, {
    level: "info",
    message: "alpha.Read",
    version: 1,
    outcome: "OK",
    caller: "ann",
    tenant: "acme",
  });
  assert.deepEqual([typeof time, typeof durationMs, typeof requestId], ["string", "number", "string"]);
});

Deno.test("the level follows the outcome, and TENON_LOG_LEVEL drops the lower ones", async () => {
  const modules = [alpha({ read: { handle: ({ text }) => fail(text, "WHY", "Because") } })];
  await using app = await startApp({ modules }, { env: { TENON_LOG_LEVEL: "warn" } });
  for (const text of ["NOT_FOUND", "UNAVAILABLE", "DATA_LOSS"]) await app.call(Alpha.read, { text });
  assert.deepEqual(app.logs.map((line) => `${line.level} ${line.outcome} ${line.reason}`), [
    "warn UNAVAILABLE WHY",
    "error DATA_LOSS WHY",
  ]);
});

Deno.test("nested calls and a handler's own records share the request id that the response returns", async () => {
  const handle = (request, { call, log }) => (log.info("Asking", { attempt: 1 }), call(Beta.look, request));
  await using app = await startApp({ modules: [alpha({ dependsOn: ["beta"], read: { handle } }), beta()] });
  const id = (await app.graphql("{ read { text } }")).headers.get("x-request-id");
  assert.deepEqual(app.logs.map((line) => [line.message, line.requestId]), [["Asking", id], ["beta.Look", id], [
    "alpha.Read",
    id,
  ]]);
  assert.deepEqual([app.logs[0].operation, app.logs[0].attempt], ["alpha.Read", 1]);
});

Deno.test("whatever is thrown is logged whole, and the caller gets only the request id", async () => {
  const thrown = [new Error("private", { cause: new Error("root") }), "private", undefined];
  await using app = await startApp({
    modules: [alpha({ read: { handle: ({ number }) => Promise.reject(thrown[number]) } })],
  });
  for (const number of thrown.keys()) {
    const { failure } = await app.call(Alpha.read, { number });
    assert.equal(failure.message, `Internal error. Request id: ${app.logs[number].requestId}`);
    assert.equal(app.logs[number].error, thrown[number] ?? "undefined");
  }
  assert.equal(JSON.parse(formatJson(app.logs[0])).error.cause.message, "root");
  assert.match(formatReadable(app.logs[0]), /Error: private[^]+Caused by Error: root/);
});

Deno.test("payloads are logged on request, without secrets and capped in size", async () => {
  const handle = ({ text }) => ok({ text, token: "opaque" });
  await using app = await startApp({ modules: [alpha({ read: { logPayloads: true, handle } })] });
  await app.call(Alpha.read, { text: `a ${await app.issueToken(ann)} and Bearer 0123456789`, pin: "1234" });
  assert.equal(app.logs[0].request, '{"text":"a [redacted] and Bearer [redacted]","pin":"[redacted]"}');
  assert.equal(app.logs[0].response, '{"text":"a [redacted] and Bearer [redacted]","token":"[redacted]"}');
  await app.call(Alpha.read, { text: "😀".repeat(9000), items: Array(9000).fill({ name: "a" }) });
  assert.ok(app.logs[1].request.length <= 2049 && app.logs[1].request.isWellFormed());
});

Deno.test("TENON_LOG_PAYLOADS covers every operation that does not opt out", async () => {
  await using app = await startApp({ modules: [alpha({ write: { logPayloads: false } })] }, {
    env: { TENON_LOG_PAYLOADS: "true" },
  });
  for (const method of [Alpha.read, Alpha.write]) await app.call(method, { number: 1 });
  assert.deepEqual(app.logs.map((line) => line.request), ['{"number":1}', undefined]);
});

Deno.test("secrets are found by their key inside maps and structs", () => {
  const struct = fromJson(StructSchema, {
    headers: { "X-Api-Key": "private", Authorization: "private", pageToken: "shown" },
  });
  const described = describePayload(StructSchema, struct);
  assert.doesNotMatch(described, /private/);
  assert.match(described, /shown/);
  assert.equal(describePayload(StructSchema, 7), "[unserializable]");
});

Deno.test("a field that cannot be serialized costs only itself, and an error shows no other properties", () => {
  const loop = {};
  loop.self = loop;
  const error = Object.assign(new Error("boom"), { parameters: ["private"] });
  const record = { time: 0, level: "info", message: "m", loop, big: 1n, error };
  const { error: logged, ...fields } = JSON.parse(formatJson(record));
  assert.deepEqual([fields.loop, fields.big, logged.message, logged.parameters], [
    "[unserializable]",
    "1",
    "boom",
    undefined,
  ]);
  assert.match(formatReadable(record), /^00:00:00.000 INFO {2}m loop="\[unserializable\]" big="1"\n {4}Error: boom/);
});

Deno.test("a readable line cannot be broken or disguised by what it quotes", () => {
  const line = formatReadable({ time: 0, level: "info", message: "a\nb", caller: "\u001b[2J\u202e\r" });
  assert.match(line, /^[ -~]+$/);
});

Deno.test("a sink that throws fails no request", async () => {
  await using place = await freshPlace("none");
  await using app = await start({ modules: [alpha()] }, { env: place.env, log: () => assert.fail("disk full") });
  assert.equal(outcomeOf(await app.call(Alpha.read, {})), "OK");
});

Deno.test("standard output gets JSON in production and readable lines in development", async () => {
  await using place = await freshPlace("none");
  const { log } = console;
  const lines = [];
  console.log = (_format, line) => lines.push(line);
  try {
    for (const TENON_ENV of ["production", "development"]) {
      await using app = await start({ modules: [alpha()] }, {
        env: { ...place.env, TENON_ENV, JWT_SECRET: crypto.randomUUID() },
      });
      valueOf(await app.call(Alpha.read, {}));
    }
  } finally {
    console.log = log;
  }
  assert.equal(JSON.parse(lines[0]).message, "alpha.Read");
  assert.match(lines[1], /INFO {2}alpha.Read version=1 outcome=OK/);
});

Deno.test("a task's success is logged only at the debug level", async () => {
  for (const [TENON_LOG_LEVEL, count] of [["info", 0], ["debug", 1]]) {
    await using app = await startApp({ modules: [alpha({ setup() {} })] }, { env: { TENON_LOG_LEVEL } });
    assert.equal(linesOf(app, "alpha.setup").length, count);
  }
});
