import { invalid, ok } from "@tenon/core";
import assert from "node:assert/strict";
import { outcomeOf, startApp, valueOf } from "../../support/apps.ts";
import { Alpha, alpha, Beta, beta } from "../../support/probe.ts";
import { ann, itemsOf, linesOf, never } from "../fixtures.ts";

const calling = (handle, look) =>
  startApp({ modules: [alpha({ dependsOn: ["beta"], read: { handle } }), beta({ look: { handle: look } })] });
const forward = (request, { call }) => call(Beta.look, request);

Deno.test("a call has the same caller, tenant and request id, and logs who made it", async () => {
  await using app = await calling(
    forward,
    (_request, { caller, tenant, requestId }) => ok({ text: `${caller.id} ${tenant} ${requestId}` }),
  );
  const { text } = valueOf(await app.call(Alpha.read, {}, { caller: ann, tenant: "acme" }));
  assert.equal(text, `ann acme ${linesOf(app, "alpha.Read")[0].requestId}`);
  assert.equal(linesOf(app, "beta.Look")[0].from, "alpha");
});

Deno.test("a callee's failure arrives whole, and its crash as INTERNAL", async () => {
  const failed = invalid([{ path: "text", code: "BAD", message: "is bad" }]);
  await using app = await calling(forward, ({ text }) => text ? assert.fail(text) : failed);
  assert.deepEqual(await app.call(Alpha.read, {}), failed);
  const { failure } = await app.call(Alpha.read, { text: "private" });
  assert.equal(failure.message, `Internal error. Request id: ${linesOf(app, "alpha.Read")[1].requestId}`);
});

Deno.test("a call's own timeout or signal ends that call only", async () => {
  await using app = await calling(async (_request, { call }) => {
    const outcomes = [{ timeout: 5 }, { signal: AbortSignal.abort() }].map((options) => call(Beta.look, {}, options));
    return ok({ text: (await Array.fromAsync(outcomes, outcomeOf)).join() });
  }, never);
  assert.equal(valueOf(await app.call(Alpha.read, {})).text, "DEADLINE_EXCEEDED,CANCELLED");
});

Deno.test("neither side of a call can change the other's objects", async () => {
  const sent = [{ name: "sent" }];
  const kept = [{ name: "kept" }];
  await using app = await calling(async (_request, { call }) => {
    const response = valueOf(await call(Beta.look, { items: sent }));
    response.items[0].name = "changed";
    return ok(response);
  }, ({ items }) => (items[0].name = "changed", ok({ items: kept })));
  valueOf(await app.call(Alpha.read, {}));
  assert.deepEqual([sent, kept], [[{ name: "sent" }], [{ name: "kept" }]]);
});

Deno.test("a stream's request is copied when the call is made, not when it is first read", async () => {
  await using app = await startApp({ modules: [alpha()] });
  const request = { text: "sent" };
  const stream = app.call(Alpha.watch, request);
  request.text = "changed";
  assert.deepEqual(await itemsOf(stream), ["sent"]);
});

Deno.test("a request that its contract cannot hold is invalid, with the field's path", async () => {
  await using app = await startApp({ modules: [alpha()] });
  const { failure } = await app.call(Alpha.read, { items: [{}, { quantity: 2 ** 31 }] });
  assert.deepEqual([failure.code, failure.fields[0].path], ["INVALID_ARGUMENT", "items[1].quantity"]);
});

const refusals = [
  ["to a module that is not in dependsOn", { read: { handle: forward } }, /Add dependsOn: \["beta"\]/],
  [
    "from a query to a command",
    { read: { handle: (_request, { call }) => call(Alpha.write, {}) } },
    /queries do not write/,
  ],
];
for (const [name, options, message] of refusals) {
  Deno.test(`a call ${name} is refused before it runs`, async () => {
    await using app = await startApp({ modules: [alpha(options), beta()] });
    assert.equal(outcomeOf(await app.call(Alpha.read, {})), "INTERNAL");
    assert.deepEqual(app.logs.map((line) => line.message), ["alpha.Read"]);
    assert.match(app.logs[0].error.message, message);
  });
}

Deno.test("a handler that returns no result is named in the log", async () => {
  await using app = await calling(() => ({ text: "bare" }), never);
  assert.equal(outcomeOf(await app.call(Alpha.read, {})), "INTERNAL");
  assert.match(app.logs[0].error.message, /alpha.Read must return ok/);
});
