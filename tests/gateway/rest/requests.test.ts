import { invalid, ok } from "@tenon/core";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { startApp } from "../../support/apps.ts";
import { refusalOf, send } from "../../support/rest.ts";
import { answerOf, Depot, depot } from "./depot.ts";

const GOOD = [
  ["GET /v1/halls/a%2Fb/crates/c%20d", { name: "halls/a%2Fb/crates/c d" }],
  ["POST /v1/crates/a%2Fb+c", { name: "a/b+c" }],
  ["GET /v1/files/a/b:c/d:peek:twice", { name: "a/b:c/d" }],
  ["GET /v1/deep/a/parts/b/parts/7", { name: "a/parts/b", weight: 7 }],
  ["GET /v1/sized/18446744073709551615/1/a,b/2030-01-01T01:00:00+01:00", {
    inner: { bigCount: "18446744073709551615" },
    color: "COLOR_RED",
    tags: ["a", "b"],
    madeAt: "2030-01-01T00:00:00Z",
  }],
  ["GET /v1/crates/?big_count=9007199254740993&isOpen=TRUE&ratio=-1.5e3&weight=%2B4", {
    bigCount: "9007199254740993",
    isOpen: true,
    ratio: -1500,
    weight: 4,
  }],
  ["GET /v1/crates?tags=a,b&tags=c+d&tags[]=&note=", { tags: ["a,b", "c d", ""], note: "" }],
  ["GET /v1/crates?colors=COLOR_RED&colors=1&colors=red", { colors: ["COLOR_RED", "COLOR_RED", "COLOR_RED"] }],
  ["GET /v1/crates?seal=+/8=&inner.seal=-_8", { seal: "+/8=", inner: { seal: "+/8=" } }],
  ["GET /v1/crates?inner.inner.is_open=1&inner%5Bname%5D=a", { inner: { inner: { isOpen: true }, name: "a" } }],
  ["GET /v1/crates?labels[a.b]=1&labels.c.d=2&slots[3].name=x", {
    labels: { "a.b": 1, "c.d": 2 },
    slots: { 3: { name: "x" } },
  }],
  ["GET /v1/crates?made_at=2030-01-01T01:00:00+01:00&life=1.5s&limit=0&inner.limit.value=2", {
    madeAt: "2030-01-01T00:00:00Z",
    life: "1.500s",
    limit: 0,
    inner: { limit: 2 },
  }],
  ["GET /v1/crates?readMask=big_count,isOpen&read_mask.paths=name", { readMask: "bigCount,isOpen,name" }],
  ['GET /v1/crates?meta={"a":[1]}&extra=word&inner.extra=2', { meta: { a: [1] }, extra: "word", inner: { extra: 2 } }],
  ["GET /v1/crates?number=0&utm_source=%FF&inner.nothing=1&__proto__.name=x&&", { number: 0 }],
  ["GET /v1/halls/1/crates/2?name=other", { name: "halls/1/crates/2" }],
  ["POST /v1/crates/a", { name: "a", weight: 1 }, { name: "other", weight: 1, unknown: 2 }],
  ["PUT /v1/crates/a/tags?weight=2", { name: "a", weight: 2, tags: ["x"] }, ["x"]],
  ["PUT /v1/crates/a/inner", { name: "a", inner: { weight: 1 } }, '\uFEFF{"weight":1}'],
  ["PUT /v1/crates/a/inner", {
    name: "a",
    inner: { color: "COLOR_RED", slots: { 1: { colors: ["COLOR_RED", "COLOR_RED"] } } },
  }, { color: "red", colors: null, inner: null, slots: { 1: { colors: ["color_red", 1] } } }],
  ["REPORT /v1/crates", { weight: 1 }, { weight: 1 }],
  ["DELETE /v1/any?weight=1", { weight: 1 }],
];

const BAD = [
  ...["1.5", "", "0x10", "2147483648", "a"].map((text) => [`GET /v1/crates?weight=${text}`, "400 weight TYPE"]),
  ...[
    "big_count=-1",
    "isOpen=yes",
    "ratio=1e999",
    "seal=*",
    "color=BLUE",
    "madeAt=today",
    "life=1sx",
    "limit=x",
    "meta=[1]",
    "labels=1",
    "slots[x].name=1",
    "inner=1",
    "parts.name=1",
    "name.length=1",
    "madeAt.seconds=999999999999999",
  ].map((pair) => [`GET /v1/crates?${pair}`, `400 ${pair.split("=")[0]} TYPE`]),
  ["GET /v1/crates?bigCount=1&big_count=2", "400 big_count REPEATED"],
  ["GET /v1/crates?code=a&number=1", "400 number ONEOF"],
  ["GET /v1/crates?name=%FF", "400 name ENCODING"],
  ["GET /v1/sized/x/1/a/2030-01-01T00:00:00Z", "400 inner.big_count TYPE"],
  ["POST /v1/crates/%FF", "400 name ENCODING"],
  ["POST /v1/by-code/a", "400 code ONEOF", { number: 1 }],
  ["POST /v1/crates/a?weight=1", "400 weight MISPLACED", {}],
  ["PUT /v1/crates/a/inner?inner.weight=1", "400 inner.weight MISPLACED", {}],
  ["PUT /v1/crates/a/inner", "400 MALFORMED_REQUEST", '{},"weight":1'],
  ["PUT /v1/crates/a/inner", "400 parts[1].big_count TYPE", { parts: [{}, { big_count: "x" }] }],
  ["POST /v1/crates/a", "400 color TYPE", { color: "COLOR_BLUE" }],
  ["POST /v1/crates/a", '400 slots["1"].color TYPE', { slots: { 1: { color: "" } } }],
  ["PUT /v1/crates/a/inner", "400 parts[0].colors[1] TYPE", { parts: [{ colors: ["COLOR_RED", "blue"] }] }],
  ["PUT /v1/crates/a/inner", "400 MALFORMED_REQUEST", []],
  ["POST /v1/crates/a", "400 number ONEOF", { code: "a", number: 1 }],
  ["POST /v1/crates/a", "400 MALFORMED_REQUEST", "[]"],
  ["POST /v1/crates/a", "400 MALFORMED_REQUEST", '{"bigCount":9007199254740993}'],
  ["PUT /v1/crates/a/tags", "400 MALFORMED_REQUEST", new Uint8Array([91, 34, 255, 34, 93])],
  ["POST /v1/crates/a", "415 MEDIA_TYPE_UNSUPPORTED", "<a/>", { "content-type": "text/xml" }],
  ["POST /v1/crates/a", "415 MEDIA_TYPE_UNSUPPORTED", "a=1", { "content-type": "application/x-www-form-urlencoded" }],
  ["POST /v1/crates/a", "413 BODY_TOO_LARGE", { name: "x".repeat(5000) }],
  [`GET /v1/crates?${"tags=a&".repeat(101)}`, "413 TOO_MANY_VALUES"],
  [`GET /v1/crates?readMask=${"a,".repeat(101)}`, "413 TOO_MANY_VALUES"],
  [`GET /v1/crates?extra=[${"1,".repeat(60)}1]&inner.extra=[${"1,".repeat(60)}1]`, "413 TOO_MANY_VALUES"],
  [`GET /v1/sized/1/1/${"a,".repeat(101)}/2030-01-01T00:00:00Z`, "413 TOO_MANY_VALUES"],
  [`PUT /v1/crates/a/tags?${"colors=1&".repeat(60)}`, "413 TOO_MANY_VALUES", Array(60).fill("a")],
  [`GET /v1/crates?${"inner.".repeat(8)}name=a`, "400 REQUEST_TOO_DEEP"],
  [`GET /v1/crates?${"inner.".repeat(5)}extra=[[[1]]]`, "400 REQUEST_TOO_DEEP"],
  ["GET /v1/nothing", "404 NO_SUCH_ROUTE"],
  ["DELETE /v1/crates", "405 METHOD_NOT_ALLOWED"],
];

Deno.test("a request is read as google/api/http.proto says", async (t) => {
  const env = { TENON_MAX_VALUES: "100", TENON_MAX_NESTING: "8", TENON_MAX_BODY_BYTES: "4096" };
  await using app = await startApp({ modules: [depot()] }, { env });
  const { http } = await app.listen();

  await t.step("from its path, its query and its body", async () => {
    for (const [line, expected, body] of GOOD) assert.deepEqual(await answerOf(send(http, line, body)), expected, line);
    for (const type of ["Application/JSON; charset=UTF-8", "application/x-www-form-urlencoded"]) {
      assert.equal(
        (await answerOf(send(http, "POST /v1/crates/a", { weight: 1 }, { "content-type": type }))).weight,
        1,
      );
    }
  });

  await t.step("what does not fit is refused by its name, and a URL has the limits of a body", async () => {
    for (const [line, expected, ...rest] of BAD) {
      assert.equal(await refusalOf(send(http, line, ...rest)), expected, line);
    }
    const wrong = await send(http, "DELETE /v1/crates");
    await wrong.body.cancel();
    assert.equal(wrong.headers.get("allow"), "GET, HEAD, REPORT");
    const rpc = await send(http, "POST /depot.v1.DepotService/Nothing", {});
    assert.deepEqual([rpc.status, (await rpc.json()).code], [404, "unimplemented"]);
  });

  await t.step("any text comes back from a query", async () => {
    const property = fc.asyncProperty(fc.string({ unit: "grapheme" }), async (text) => {
      const url = `http://localhost/v1/crates?${new URLSearchParams({ note: text })}`;
      assert.equal((await answerOf(app.fetch(new Request(url)))).note, text);
    });
    await fc.assert(property, { seed: 1, numRuns: 50 });
  });

  await t.step("a PATCH names its body's keys in the mask, unless it has one", async () => {
    const maskOf = async (line, body) => (await answerOf(send(http, line, body), Depot.updateCrate.input)).updateMask;
    const crate = {
      name: "x",
      big_count: 1,
      note: null,
      inner: { isOpen: false },
      labels: { a: 1 },
      meta: { a: 1 },
      b: 1,
    };
    const all = "bigCount,note,inner.isOpen,labels,meta";
    assert.equal(await maskOf("PATCH /v1/halls/1/crates/2?dryRun=true", crate), all);
    assert.equal(await maskOf("PATCH /v1/whole/2", { crate, dryRun: true }), all);
    assert.equal(await maskOf("PATCH /v1/halls/1/crates/2?update_mask=weight", crate), "weight");
    assert.equal(await maskOf("PATCH /v1/whole/2?updateMask=weight", { crate }), "weight");
    assert.equal(await maskOf("PATCH /v1/whole/2", { crate, updateMask: "ratio" }), "ratio");
    assert.equal(await refusalOf(send(http, "PATCH /v1/halls/1/crates/2", { color: "BLUE" })), "400 color TYPE");
    assert.equal(await maskOf("PATCH /v1/halls/1/crates/2", { color: "red" }), "color");
    assert.equal(await refusalOf(send(http, "PATCH /v1/halls/1/crates/2", { wieght: 1 })), "400 wieght UNKNOWN_FIELD");
    const misspelt = { crate: { name: "2", inner: { wieght: 1 } } };
    assert.equal(await refusalOf(send(http, "PATCH /v1/whole/2", misspelt)), "400 crate.inner.wieght UNKNOWN_FIELD");
  });

  await t.step("an answer has its defaults, or is one field, or is bytes", async () => {
    const json = async (line) => await (await send(http, line)).json();
    const { weight, tags, color, ...rest } = await json("GET /v1/crates");
    assert.deepEqual([weight, tags, color, "note" in rest, "inner" in rest], [
      0,
      [],
      "COLOR_UNSPECIFIED",
      false,
      false,
    ]);
    assert.deepEqual([await json("GET /v1/tags?tags=a"), await json("GET /v1/tags")], [["a"], []]);
    assert.equal((await json("GET /v1/inner")).weight, 0);
    const head = await send(http, "HEAD /v1/crates");
    assert.deepEqual([head.status, head.headers.get("cache-control"), await head.text()], [
      200,
      "private, no-cache",
      "",
    ]);
    const bytes = new Uint8Array([0, 255, 10]);
    const copy = await send(http, "POST /v1/files/a", bytes, { "content-type": "image/png" });
    assert.deepEqual([copy.headers.get("content-type"), await copy.bytes()], ["image/png", bytes]);
  });
});

Deno.test("violations name fields as the client sent them", async () => {
  const paths = ["crate.name", "crate.bigCount", "crate.parts[1].isOpen", 'crate.labels["a b"]', "dryRun", "other"];
  const handle = () => invalid(paths.map((path) => ({ path, code: "NO", message: "is wrong" })));
  await using app = await startApp({ modules: [depot({ updateCrate: { handle } })] });
  const { http } = await app.listen();
  const named = async (...args) => (await refusalOf(send(http, ...args))).slice(4).split(" NO").join("");
  assert.equal(
    await named("PATCH /v1/halls/1/crates/2?dry_run=1", { big_count: 1, parts: [{}, { is_open: true }] }),
    'crate.name, big_count, parts[1].is_open, labels["a b"], dry_run, other',
  );
  assert.equal(await named("PATCH /v1/whole/2", {}), paths.join(", "));
});

Deno.test("a violation of a body that is missing says so", async () => {
  const handle = () => invalid([{ path: "crate", code: "REQUIRED", message: "is required" }]);
  await using app = await startApp({ modules: [depot({ updateCrate: { handle } })] });
  const response = await app.fetch(new Request("http://localhost/v1/halls/1/crates/2", { method: "PATCH" }));
  assert.equal((await response.json()).detail, "Invalid request. The request needs a body");
});

Deno.test("an idempotency key covers the path and the query, and not only the body", async () => {
  let runs = 0;
  const store = { handle: (request) => ok({ ...request, weight: ++runs }) };
  await using app = await startApp({ modules: [depot({ store })] });
  const { http } = await app.listen();
  const headers = { "idempotency-key": "k", "authorization": `Bearer ${await app.issueToken({ id: "ann" })}` };
  const put = (path) => send(http, `PUT /v1/crates/${path}`, ["x"], headers);
  assert.deepEqual([(await answerOf(put("a/tags"))).weight, (await answerOf(put("a/tags"))).weight], [1, 1]);
  for (const path of ["b/tags", "a/tags?ratio=1"]) assert.match(await refusalOf(put(path)), /IDEMPOTENCY_KEY_REUSED/);
});
