import { adapt, anyone, authenticated, command, defineModule, invalid, ok, query, stream } from "@tenon/core";
import assert from "node:assert/strict";
import * as v from "valibot";
import { renameFields } from "../../../src/mediator/values/result.ts";
import { outcomeOf, startApp, valueOf } from "../../support/apps.ts";
import { Alpha } from "../../support/probe.ts";
import { alphaVersion, itemsOf, linesOf, moduleOf } from "../fixtures.ts";

const [V2, V3] = [2, 3].map(alphaVersion);
const pathsOf = ({ failure }) => failure.fields.map(({ path }) => path);

/** Version 3 has the handlers, version 2 adapts to it, and version 1 to version 2. Each mapping marks the text. */
function startVersions(options) {
  const shared = { access: anyone, input: v.object({ number: v.pipe(v.number(), v.minValue(0)) }), ...options };
  const handle = ({ text }) => ok({ text: `${text} handled` });
  const newest = [
    command(V3.write, { ...shared, handle }),
    command(V3.writeMore, { ...shared, access: authenticated, handle }),
    query(V3.read, { ...shared, handle }),
    stream(V3.watch, { ...shared, handle: (request) => ReadableStream.from([handle(request), ok({ text: "more" })]) }),
    command(V3.upload, {
      ...shared,
      handle: async (requests) => handle({ text: (await Array.fromAsync(requests, ({ text }) => text)).join() }),
    }),
  ];
  const older = (methods, operations, version, fields) =>
    operations.map((to) =>
      adapt(methods[to.method.localName], {
        to,
        fields,
        request: (request) => ({ ...request, text: `${request.text} up${version}` }),
        response: ({ text }) => ({ text: `${text} down${version}` }),
      })
    );
  const second = older(V2, newest, 2, { number: "count" });
  const handlers = [...newest, ...second, ...older(Alpha, second, 1, { count: "amount" })];
  return startApp({ modules: [defineModule({ name: "alpha", handlers })] });
}

Deno.test("a chain of adapters maps the request up and the response down, and logs the version called", async () => {
  await using app = await startVersions();
  const responses = await Array.fromAsync(
    [V3, V2, Alpha],
    async ({ read }) => valueOf(await app.call(read, { text: "a" })),
  );
  assert.deepEqual(responses.map(({ text }) => text), [
    "a handled",
    "a up2 handled down2",
    "a up1 up2 handled down2 down1",
  ]);
  assert.equal(responses[2].$typeName, "probe.v1.Response");
  assert.deepEqual(linesOf(app, "alpha.Read").map((line) => line.version), [3, 2, 1]);
});

Deno.test("each message of a server or client stream is adapted", async () => {
  await using app = await startVersions();
  assert.deepEqual(await itemsOf(app.call(Alpha.watch, { text: "a" })), [
    "a up1 up2 handled down2 down1",
    "more down2 down1",
  ]);
  const { text } = valueOf(await app.call(Alpha.upload, [{ text: "a" }, { text: "b" }]));
  assert.equal(text, "a up1 up2,b up1 up2 handled down2 down1");
});

Deno.test("violations name fields as the version called does, for every kind of method", async () => {
  await using app = await startVersions();
  const bad = { number: -1 };
  assert.deepEqual(pathsOf(await app.call(V2.write, bad)), ["count"]);
  assert.match((await app.call(Alpha.write, bad)).failure.message, /amount: must be at least 0/);
  assert.deepEqual((await Array.fromAsync(app.call(Alpha.watch, bad))).map(pathsOf), [["amount"]]);
  assert.deepEqual(pathsOf(await app.call(Alpha.upload, [bad])), ["amount"]);
});

Deno.test("an old version has the access rule and shares the rate limit of the new one", async () => {
  await using app = await startVersions({ rateLimit: { limit: 2, per: "1h", by: "caller" } });
  assert.equal(outcomeOf(await app.call(Alpha.writeMore, {})), "UNAUTHENTICATED");
  const outcomes = await Array.fromAsync([V3, V2, Alpha], async ({ read }) => outcomeOf(await app.call(read, {})));
  assert.deepEqual(outcomes, ["OK", "OK", "RESOURCE_EXHAUSTED"]);
});

Deno.test("the longest matching name renames a path, whole segments only, and indexes are kept", () => {
  const failed = invalid(["price", "price.amount", "prices", "lines[2].price.unit"].map((path) => ({ path })));
  const names = { "price": "cost", "price.amount": "cents", "lines[].price": "items[].cost" };
  assert.deepEqual(pathsOf(renameFields(failed, names)), ["cost", "cents", "prices", "items[2].cost.unit"]);
});

Deno.test("versions share a key and a cached answer, also where a validator's output hides its contents", async () => {
  class Hidden {
    #text;
    constructor(text) {
      this.#text = text;
    }
  }
  let runs = 0;
  const shared = {
    access: anyone,
    input: v.object({ text: v.pipe(v.string(), v.transform((text) => [new Hidden(text)])) }),
    handle: () => ok({ number: ++runs }),
  };
  const newest = [command(V2.write, shared), query(V2.read, { ...shared, cache: { ttl: "1m" } })];
  const handlers = [...newest, ...newest.map((to) => adapt(Alpha[to.method.localName], { to }))];
  await using app = await startApp({ modules: [moduleOf("alpha", handlers)] });
  const key = { idempotencyKey: "k" };
  for (const { write } of [Alpha, V2]) assert.equal(valueOf(await app.call(write, { text: "a" }, key)).number, 1);
  assert.equal((await app.call(V2.write, { text: "b" }, key)).failure.reason, "IDEMPOTENCY_KEY_REUSED");
  for (const { read } of [Alpha, V2]) assert.equal(valueOf(await app.call(read, { text: "a" })).number, 2);
  assert.equal(valueOf(await app.call(Alpha.read, { text: "b" })).number, 3);
});
