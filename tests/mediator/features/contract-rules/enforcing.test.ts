import { adapt, anyone, authenticated, command, defineModule, ok, query, upstream } from "@tenon/core";
import assert from "node:assert/strict";
import * as v from "valibot";
import { startApp } from "../../../support/apps.ts";
import { serveApp } from "../../../support/clients.ts";
import { compiled, DESK } from "./contracts.ts";

const services = await compiled(DESK);
const [old, now] = [services["desk.v1.DeskService"].method, services["desk.v2.DeskService"].method];
const open = { access: anyone, graphql: true, handle: () => ok({}) };
const rename = command(now.rename, { ...open, access: authenticated });
const load = command(now.load, {
  access: anyone,
  handle: async (requests) => ok({ count: (await Array.fromAsync(requests)).length }),
});
const renamed = { request: ({ title }) => ({ name: title }), fields: { name: "title" } };
const desk = defineModule({
  name: "desk",
  handlers: [
    command(now.book, { ...open, input: v.object({ beds: v.pipe(v.number(), v.maxValue(5)) }) }),
    command(now.updateRoom, open),
    query(now.search, open),
    query(now.plain, { ...open, handle: (_, { call }) => call(now.search, { word: "long" }) }),
    rename,
    load,
    adapt(old.rename, { to: rename, ...renamed }),
    adapt(old.load, { to: load, ...renamed }),
  ],
});

const BOOKING = { guestEmail: "a@example.com", payment: { case: "cash", value: true } };
const brief = (fields = []) => fields.map(({ path, code }) => `${path} ${code}`);
const found = (result) => {
  assert.equal(result.failure?.reason ?? "VALIDATION_FAILED", "VALIDATION_FAILED");
  return brief(result.failure?.fields);
};

Deno.test("a contract's rules are enforced", async (t) => {
  await using app = await serveApp({ modules: [desk], validate: true });
  const { clients } = app;
  const book = (fields) => app.call(now.book, { ...BOOKING, ...fields });

  await t.step("as the same violations on every protocol, and before input", async () => {
    const good = { guestEmail: "a@example.com", cash: true };
    const bad = { ...good, guestEmail: "x", guests: [{ fullName: "A" }, { age: 1 }], beds: 6 };
    for (const [name, send] of Object.entries(clients)) {
      assert.equal((await send(now.book, good)).code, "OK", name);
      const { code, reason, fields } = await send(now.book, bad);
      assert.deepEqual([code, reason, fields], ["INVALID_ARGUMENT", "VALIDATION_FAILED", [
        { path: "guestEmail", code: "STRING_EMAIL", message: "must be a valid email address" },
        { path: "guests[1].fullName", code: "REQUIRED", message: "value is required" },
      ]], name);
    }
    assert.deepEqual(found(await book({ beds: 6 })), ["beds MAX_VALUE"]);
  });

  await t.step("with each kind of rule", async () => {
    for (
      const [fields, ...expected] of [
        [
          { extras: { tea: 0, "a b": 0, x: 1 } },
          "extras.tea INT32_GT",
          'extras["a b"] INT32_GT',
          "extras.x STRING_MIN_LEN",
        ],
        [{ payment: { case: undefined } }, "payment REQUIRED"],
        [{ payment: { case: "voucherCode", value: "soft" } }, "voucherCode STRING_SHOUTED"],
        [{ nights: 100, beds: 1 }, "nights CEL", " STAY_SHARED"],
        [{ nights: 1, beds: 0 }, " RULE_ERROR"],
        [{ note: `${"a".repeat(5000)}!` }, "note STRING_PATTERN"],
      ]
    ) assert.deepEqual(found(await book(fields)), expected);
  });

  await t.step("at any depth of messages that hold each other", async () => {
    const long = { word: "long" };
    assert.deepEqual(
      found(await app.call(now.search, { not: long, any: { filters: [{ any: { filters: [{}, long] } }] } })),
      [
        "not.word STRING_MAX_LEN",
        "any.filters[0].any.filters[1].word STRING_MAX_LEN",
      ],
    );
  });

  await t.step("without quoting a secret", async () => {
    assert.equal((await book({ password: "123456" })).failure.message, "Invalid request. password: is not valid");
    assert.equal((await book({ password: "short" })).failure.message, "Invalid request. password: is too short");
  });

  await t.step("with bounded answers and work", async () => {
    const guests = (length) => Array.from({ length }, (_, age) => ({ age }));
    assert.equal(found(await book({ guests: guests(300) })).length, 200);
    const [near, far] = [await book({ guests: guests(301) }), await book({ guests: guests(20_000) })];
    assert.deepEqual(far.failure.fields, near.failure.fields.filter(({ path }) => path === "guests"));
  });

  await t.step("after access, and on calls from code", async () => {
    assert.equal((await app.call(old.rename, { name: "long" })).failure.code, "UNAUTHENTICATED");
    assert.deepEqual(found(await app.call(now.plain, {})), ["word STRING_MAX_LEN"]);
  });

  await t.step("of the version that was called and of the handler's, in the caller's names", async () => {
    const send = async (request) => brief((await clients.gRPC(old.rename, request, { as: { id: "u" } })).fields);
    assert.deepEqual(await send({ title: "fine", name: "long" }), ["name STRING_MAX_LEN"]);
    assert.deepEqual(await send({ title: "x" }), ["title STRING_MIN_LEN"]);
    assert.deepEqual(await send({ title: "fine" }), []);
  });

  await t.step("on each message of a client stream", async () => {
    const send = (method, ...requests) => app.call(method, ReadableStream.from(requests));
    assert.equal((await send(old.load, { title: "one" }, { title: "two" })).value.count, 2);
    assert.deepEqual(found(await send(now.load, { name: "one" }, { name: "x" })), ["name STRING_MIN_LEN"]);
    assert.deepEqual(found(await send(old.load, { title: "one" }, { name: "long" })), ["name STRING_MAX_LEN"]);
    assert.deepEqual(found(await send(old.load, { title: "one" }, { title: "x" })), ["title STRING_MIN_LEN"]);
  });

  await t.step("except on fields that an update neither sets nor names", async () => {
    const [label, floor] = ["room.doorLabel STRING_MIN_LEN", "room.floor INT32_GT"];
    for (
      const [room, paths, ...expected] of [
        [{ floor: 1 }, ["floor"]],
        [{ floor: 1, doorLabel: "x" }, ["floor"], label],
        [{ floor: 1 }, ["floor", "door_label"], label],
        [{ floor: 1, key: "" }, ["floor"], "room.key REQUIRED"],
        [{}, ["*"], label, floor],
        [{}, [], label, floor],
      ]
    ) {
      const request = { room: { key: "k", ...room }, updateMask: { paths } };
      assert.deepEqual(found(await app.call(now.updateRoom, request)), expected);
    }
  });
});

Deno.test("an upstream is not called with a request that breaks a rule", async () => {
  await using behind = await serveApp({ modules: [desk], validate: false });
  const url = behind.http;
  const front = upstream(now.search.parent, { name: "desk", url, defaults: { access: anyone } });
  await using app = await startApp({ modules: [front], validate: true });
  assert.deepEqual(found(await app.call(now.search, { word: "long" })), ["word STRING_MAX_LEN"]);
  assert.ok((await app.call(now.search, { word: "ok" })).ok);
});

Deno.test("rules that are not enforced are warned of once, unless that is meant", async () => {
  for (const [validate, count] of [[undefined, 1], [false, 0]]) {
    await using app = await startApp({ modules: [desk], validate });
    assert.ok((await app.call(now.search, { word: "long" })).ok);
    const warnings = app.logs.map(({ message }) => message).filter((message) => message.includes("buf.validate"));
    assert.equal(warnings.length, count);
    for (const warning of warnings) {
      assert.match(warning, /v2\.DeskService.Book.*v1\.DeskService.Rename.*validate: true/);
      assert.doesNotMatch(warning, /Plain/);
    }
  }
});
