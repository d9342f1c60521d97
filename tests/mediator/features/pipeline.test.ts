import { anyone, authenticated, behavior, errorHandler, ok, policy, postProcessor, preProcessor } from "@tenon/core";
import assert from "node:assert/strict";
import * as v from "valibot";
import { STAGES } from "../../../src/mediator/declare/behavior.ts";
import { toEndpoint } from "../../../src/mediator/dispatch/endpoint.ts";
import { composer } from "../../../src/mediator/dispatch/compose.ts";
import { FailureError } from "../../../src/mediator/values/result.ts";
import { outcomeOf, startApp, valueOf } from "../../support/apps.ts";
import { Alpha, alpha, Beta, beta } from "../../support/probe.ts";
import { aborted, ann, itemsOf, linesOf, never, NO } from "../fixtures.ts";

const noting = (seen, name, options) => preProcessor({ name, run: () => void seen.push(name), ...options });

Deno.test("each behavior runs at its stated place among the built-in stages", async () => {
  const seen = [];
  const note = (name, value) => () => (seen.push(name), value);
  const read = {
    access: policy("p", note("access", true)),
    rateLimit: { limit: 1, per: "1m", by: note("rateLimit", "") },
    validate: note("validation"),
    resource: { name: "row", load: note("resource", {}) },
    cache: { ttl: "1m", tags: note("cache", []) },
    handle: note("handler", ok({})),
  };
  const behaviors = STAGES.toReversed().map((before) => noting(seen, `>${before}`, { before }));
  await using app = await startApp({ modules: [alpha({ read })], behaviors });
  valueOf(await app.call(Alpha.read, {}, { caller: ann }));
  assert.equal(
    seen.join(" "),
    ">deadline >access access >rateLimit rateLimit >validation validation >resource resource >cache cache " +
      ">transaction >handler handler",
  );
});

Deno.test("an anonymous caller learns nothing from validation, and invalid input costs no look-up", async () => {
  let lookUps = 0;
  const write = {
    access: authenticated,
    input: v.object({ text: v.pipe(v.string(), v.nonEmpty()) }),
    validate: () => void lookUps++,
    resource: { name: "row", load: () => ++lookUps },
  };
  await using app = await startApp({ modules: [alpha({ write })] });
  const { failure } = await app.call(Alpha.write, {});
  assert.deepEqual([failure.code, failure.fields], ["UNAUTHENTICATED", []]);
  assert.equal(outcomeOf(await app.call(Alpha.write, {}, { caller: ann })), "INVALID_ARGUMENT");
  assert.equal(lookUps, 0);
  valueOf(await app.call(Alpha.write, { text: "a" }, { caller: ann }));
  assert.equal(lookUps, 2);
});

Deno.test("a behavior that an operation does not use is not in its pipeline", () => {
  const module = alpha({ write: { access: authenticated, validate() {} }, read: { access: anyone } });
  const behaviors = [noting([], "audit", { when: ({ kind }) => kind === "command" })];
  const compose = composer({ timeoutMs: 1 }, behaviors);
  const pipelineOf = (method) =>
    compose(toEndpoint(module, module.handlers.find((each) => each.method === method))).behaviors;
  const always = ["logging", "errorBoundary", "deadline"];
  assert.deepEqual(pipelineOf(Alpha.read), always);
  assert.deepEqual(pipelineOf(Alpha.write), [...always, "access", "validation", "audit", "transaction"]);
});

Deno.test("the application's behaviors wrap every module's, and a module's only its own operations", async () => {
  const seen = [];
  await using app = await startApp({
    modules: [alpha({ behaviors: [noting(seen, "module")] }), beta()],
    behaviors: [noting(seen, "first"), noting(seen, "looks", { when: ({ name }) => name === "Look" })],
  });
  await app.call(Alpha.read, {});
  await app.call(Beta.look, {});
  assert.deepEqual(seen, ["first", "module", "first", "looks"]);
});

/** Starts alpha with one behavior. */
const around = (options, module) =>
  startApp({ modules: [alpha(module)], behaviors: [options.options ? options : behavior({ name: "b", ...options })] });

Deno.test("a behavior can answer early, also for a stream, and its answer is held to the contract", async () => {
  await using app = await around({ handle: ({ number }) => ok({ text: number || "early", extra: 1 }) });
  const response = valueOf(await app.call(Alpha.read, { text: "handler" }));
  assert.deepEqual([response.text, response.items, response.extra], ["early", [], undefined]);
  assert.deepEqual(await itemsOf(app.call(Alpha.watch, {})), ["early"]);
  assert.equal(outcomeOf(await app.call(Alpha.read, { number: 1 })), "INTERNAL");
});

Deno.test("a behavior can call next again with another request, and sees a thrown failure as a result", async () => {
  const handle = (request) => request.number ? ok(request) : Promise.reject(new FailureError(NO));
  await using app = await around({
    handle: async (request, _context, next) => next({ ...request, number: 2, text: (await next()).failure.reason }),
  }, { write: { handle } });
  const { text, number } = valueOf(await app.call(Alpha.write, {}));
  assert.deepEqual([text, number], ["NO", 2]);
});

for (const before of ["deadline", "resource"]) {
  Deno.test(`a signal handed on before ${before} cancels only that attempt`, async () => {
    const attempt = new AbortController();
    const handle = (request, { signal }) => request.text ? ok(request) : (attempt.abort(), aborted(signal));
    await using app = await around({
      before,
      handle: async (request, _context, next) =>
        next({ ...request, text: outcomeOf(await next(request, { signal: attempt.signal })) }),
    }, { read: { handle } });
    assert.equal(valueOf(await app.call(Alpha.read, {})).text, "CANCELLED");
  });

  Deno.test(`the caller's signal and deadline still count beside a signal handed on before ${before}`, async () => {
    const caller = new AbortController();
    const handle = ({ text }) => (text && caller.abort(), never());
    await using app = await around({
      before,
      handle: (request, _context, next) => next(request, { signal: new AbortController().signal }),
    }, { read: { handle, timeout: "5s" } });
    assert.equal(outcomeOf(await app.call(Alpha.read, { text: "leave" }, { signal: caller.signal })), "CANCELLED");
    assert.equal(outcomeOf(await app.call(Alpha.read, {}, { timeout: 10 })), "DEADLINE_EXCEEDED");
  });
}

Deno.test("a behavior outside the deadline outlives the operation's timeout, and can call a fallback", async () => {
  const recover = (_problem, _request, { call }) => call(Alpha.read, { text: "fallback" });
  await using app = await around(
    errorHandler({ name: "fallback", before: "deadline", when: ({ name }) => name === "Write", recover }),
    { write: { timeout: 10, handle: never } },
  );
  assert.equal(valueOf(await app.call(Alpha.write, {})).text, "fallback");
});

Deno.test("a pre-processor stops an operation with a failure, and with nothing else", async () => {
  await using app = await around(preProcessor({ name: "p", run: ({ number }) => [NO, ok({}), 7][number] }));
  assert.equal(outcomeOf(await app.call(Alpha.read, { number: 0 })), "FAILED_PRECONDITION");
  for (const number of [1, 2, 3]) assert.equal(valueOf(await app.call(Alpha.read, { number })).number, number);
});

Deno.test("a post-processor sees each successful response", async () => {
  const seen = [];
  await using app = await around(postProcessor({ name: "p", run: (_request, { text }) => void seen.push(text) }), {
    write: { handle: () => NO },
    watch: { handle: () => ReadableStream.from([ok({ text: "b" }), ok({ text: "c" }), NO]) },
  });
  await app.call(Alpha.read, { text: "a" });
  await app.call(Alpha.write, { text: "failed" });
  assert.deepEqual(await itemsOf(app.call(Alpha.watch, {})), ["b", "c", "FAILED_PRECONDITION"]);
  assert.deepEqual(seen, ["a", "b", "c"]);
});

Deno.test("an error handler recovers from failures and errors, or lets them pass, in a stream too", async () => {
  const handle = ({ text }) => text === "fails" ? NO : Promise.reject(new Error("boom"));
  const recover = ({ failure, error }, { number }) =>
    number ? ok({ text: failure?.reason ?? error.message }) : undefined;
  const watch = {
    async *handle(request) {
      yield ok({ text: "first" });
      yield await handle(request);
      yield ok({ text: "too late" });
    },
  };
  await using app = await around(errorHandler({ name: "e", recover }), { read: { handle }, watch });
  const cases = [["fails", 1, "NO"], ["throws", 1, "boom"], ["fails", 0, "FAILED_PRECONDITION"], [
    "throws",
    0,
    "INTERNAL",
  ]];
  for (const [text, number, expected] of cases) {
    assert.deepEqual(await itemsOf([app.call(Alpha.read, { text, number })]), [expected]);
    assert.deepEqual(await itemsOf(app.call(Alpha.watch, { text, number })), ["first", expected]);
  }
});

Deno.test("a module's setup passes the behaviors as a task with an empty request", async () => {
  const seen = [];
  const run = ({ text }, { operation }) => void seen.push([operation.kind, operation.name, text]);
  await using _app = await around(preProcessor({ name: "p", run }), { setup() {} });
  assert.deepEqual(seen, [["task", "setup", undefined]]);
});

Deno.test("a behavior that forgets its result, or names no stage, is named in the error", async () => {
  await using app = await around({ handle: async (_request, _context, next) => void await next() });
  assert.equal(outcomeOf(await app.call(Alpha.read, {})), "INTERNAL");
  assert.match(linesOf(app, "alpha.Read")[0].error.message, /behavior "b" must return a result/);
  assert.throws(() => behavior({ name: "b", before: "acess", handle() {} }), /"acess". Use one of deadline, access/);
});
