import { createClient } from "graphql-ws";
import assert from "node:assert/strict";
import { startApp, until } from "../../../support/apps.ts";
import { partsOf } from "../../../support/multipart.ts";
import { startLamps } from "../../masks/lamps.ts";
import { APOLLO, startBooks, V02 } from "./books.ts";

const deferring = (fields, id = "a") => `{ getBook(id: "${id}") { id ... @defer { ${fields} } } }`;
const JOIN = deferring("author { name }");
const errorsIn = (parts) =>
  parts.flatMap((part) => [part, ...part.incremental ?? [], ...part.completed ?? []])
    .flatMap(({ errors }) => errors ?? []);

Deno.test("a deferred answer", async (t) => {
  await using app = await startBooks({
    env: { TENON_MAX_IN_FLIGHT: "1", TENON_GRAPHQL_MAX_DEFERRED: "3" },
    timeout: "10m",
  });
  const all = async (...args) => await Array.fromAsync(partsOf(await app.post(...args)));
  const plainStatus = async () => (await app.graphql("{ __typename }")).status;

  await t.step("has its later errors masked and completed", async () => {
    for (const accept of [APOLLO, V02]) {
      for (
        const [field, code] of [["author { name }", "PERMISSION_DENIED"], ["crash", "INTERNAL"], ["fatal", "INTERNAL"]]
      ) {
        const response = await app.post(deferring(field, "denied"), { accept });
        const parts = await Array.fromAsync(partsOf(response));
        assert.deepEqual(errorsIn(parts).map(({ path, extensions }) => [path, extensions.code, extensions.requestId]), [
          [["getBook", field.split(" ")[0]], code, response.headers.get("x-request-id")],
        ]);
        assert.doesNotMatch(JSON.stringify(parts), /secret/);
      }
    }
    assert.equal(app.logs.filter(({ message }) => message === "GraphQL failed").length, 4);
    const [plain] = (await app.graphql("{ getBook { unfit } }")).errors;
    const [deferred] = errorsIn(await all(deferring("unfit")));
    assert.deepEqual([deferred.extensions.code, /secret/.test(deferred.message)], [
      plain.extensions.code,
      /secret/.test(plain.message),
    ]);
  });

  await t.step("is limited in fragments, and in aliases like any", async () => {
    const aliases = Array.from({ length: 101 }, (_, index) => `a${index}: id`).join(" ");
    const twice = "{ getBook { ...F } listBooks { nodes { ...F } } }";
    for (
      const [query, reason] of [
        [`${twice} fragment F on Book { ... @defer { id ... @defer { title } } }`, "TOO_MANY_DEFERRED"],
        [deferring(aliases), "TOO_MANY_ALIASES"],
      ]
    ) {
      const response = await app.post(query);
      assert.deepEqual([response.status, (await response.json()).errors[0].extensions.reason], [400, reason]);
    }
  });

  await t.step("is in flight until its last part is made, whether or not that is read", async () => {
    const release = app.hold();
    const response = await app.post(JOIN, { send: app.fetch });
    assert.equal(await plainStatus(), 503);
    release();
    await until(async () => await plainStatus() === 200);
    assert.equal((await Array.fromAsync(partsOf(response))).length, 2);
  });

  await t.step("is cancelled when its client leaves", async () => {
    const release = app.hold();
    const socket = createClient({ url: `${app.http.replace("http", "ws")}/graphql`, retryAttempts: 0 });
    for (
      const open of [
        async () => partsOf(await app.post(JOIN)),
        async () => partsOf(await app.post(JOIN, { send: app.fetch })),
        () => socket.iterate({ query: JOIN }),
      ]
    ) {
      for await (const _ of await open()) {
        await until(() => app.state.waiting === 1);
        break;
      }
      await until(() => app.state.waiting === 0);
      assert.equal(await plainStatus(), 200);
    }
    release();
    await socket.dispose();
  });

  await t.step("has early headers in its response and late ones in its last part, but no late cookie", async () => {
    const query = deferring("author { name }", "headers");
    const response = await app.post(query);
    assert.deepEqual([response.headers.get("x-early"), response.headers.get("x-late")], ["1", null]);
    assert.deepEqual(response.headers.getSetCookie().map((line) => line.split("=")[0]), ["early"]);
    assert.deepEqual((await Array.fromAsync(partsOf(response))).at(-1).extensions, { headers: { "x-late": "1" } });
    assert.equal(app.logs.filter(({ message }) => message.startsWith("A cookie was not sent")).length, 1);
    const socket = createClient({ url: `${app.http.replace("http", "ws")}/graphql`, retryAttempts: 0 });
    const parts = await Array.fromAsync(socket.iterate({ query }));
    assert.deepEqual(parts.map(({ extensions }) => extensions.headers), [{ "x-early": "1" }, { "x-late": "1" }]);
    await socket.dispose();
  });

  await t.step("is not cached on the word of its first operation", async () => {
    const response = await app.post(deferring("author { name }", "public"));
    assert.equal(response.headers.get("cache-control"), "private, no-cache, no-transform");
    await response.text();
  });

  await t.step("is finished by a server that stops", async () => {
    const release = app.hold();
    const parts = partsOf(await app.post(JOIN));
    await parts.next();
    const stopped = app.stop();
    await until(async () => (await app.graphql("{ __typename }")).errors?.[0].extensions.reason === "SHUTTING_DOWN");
    release();
    assert.deepEqual((await Array.fromAsync(parts))[0].incremental[0].data, { author: { name: "A" } });
    await stopped;
  });
});

Deno.test("a deferred join has its deadline", async () => {
  await using app = await startBooks({ timeout: "20ms" });
  app.hold();
  const parts = await Array.fromAsync(partsOf(await app.post(JOIN)));
  assert.deepEqual(errorsIn(parts).map(({ extensions }) => extensions.code), ["DEADLINE_EXCEEDED"]);
});

Deno.test("an item that is left out of a deferred list is reported beside it", async () => {
  using service = await startLamps();
  service.answer = { lamps: [{ displayName: "A", repairs: [{ seconds: 253402300800n }] }] };
  await using app = await startApp({ modules: [service.module()] });
  const query = "{ listLamps { lamps { displayName ... @defer { repairs } } } }";
  const request = new Request(`http://localhost/graphql?query=${encodeURIComponent(query)}`, {
    headers: { accept: APOLLO },
  });
  const [first, { incremental: [{ data, errors }] }] = await Array.fromAsync(partsOf(await app.fetch(request)));
  assert.deepEqual([first.errors, data, errors[0].extensions.reason], [undefined, { repairs: [] }, "VALUE_UNWRITABLE"]);
  assert.ok(errors[0].extensions.requestId);
});
