import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { HTTP } from "cloudevents";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { OrderPlacedSchema as Placed } from "../../../src/gen/shop/orders/v1/events_pb.ts";
import { foreignRulesOf } from "../../../src/host/composition/foreign-rules.ts";
import { convert } from "../../../src/messaging/cloud-events/convert.ts";
import { readMessage } from "../../../src/messaging/cloud-events/read.ts";
import { PROTOBUF, STRUCTURED, toHeaders, toStructured } from "../../../src/messaging/cloud-events/write.ts";
import { storable } from "../../../src/messaging/envelope.ts";

const SEEDED = { seed: 22, numRuns: 200 };
const ATTRIBUTES = { specversion: "1.0", id: "1", source: "/acme", type: "com.acme.order.placed" };
const ORDER = toBinary(Placed, create(Placed, { orderId: "é1" }));
const JSON_ORDER = '{"order_id": "é1", "unknown": [{"a": "}\\",:"}]}';
const BOM = "\uFEFF";
const settings = { TENON_MAX_VALUES: 50, TENON_MAX_NESTING: 8, TENON_EVENTS_MAX_BYTES: 2000 };
const LIMITS = foreignRulesOf({}, { settings }).conversion([], []);

const bytes = (body) => new Uint8Array(Buffer.from(body));
const read = (message, binding = "amqp") =>
  readMessage({ type: "routed", ...message, body: bytes(message.body) }, binding);
const prefixed = (prefix, attributes) =>
  Object.entries({ ...ATTRIBUTES, ...attributes }).map(([name, value]) => [prefix + name, value]);
const binary = (body, contentType, attributes) => ({ body, contentType, headers: prefixed("ce-", attributes) });
const json = (members) => JSON.stringify({ ...ATTRIBUTES, ...members });
const structured = (members) => ({ body: json(members), contentType: STRUCTURED });
const withData = (text) => ({ body: json().replace(/}$/, `,"data":${text}}`), contentType: STRUCTURED });
const converted = (message) => convert(read(message), Placed, LIMITS);

Deno.test("an event is a valid CloudEvent, and comes back the same from each binding and mode", () => {
  const keys = fc.oneof(
    fc.string({ unit: "binary", minLength: 1 }),
    fc.string({ minLength: 1 }),
    fc.constant('"%41"\n'),
  );
  fc.assert(
    fc.property(keys.map(storable), fc.uint8Array(), (key, payload) => {
      const envelope = {
        id: "evt_1",
        type: Placed.typeName,
        key,
        tenant: "acme",
        requestId: "r:1",
        traceparent: `00-${"a".repeat(32)}-${"b".repeat(16)}-01`,
        emittedAt: "2026-01-02T03:04:05.678Z",
        payload,
      };
      for (const binding of ["amqp", "nats", "http"]) {
        const headers = toHeaders(envelope, binding);
        const contentType = binding === "nats" ? undefined : PROTOBUF;
        assert.deepEqual(read({ body: payload, headers, contentType }, binding), envelope);
        assert.doesNotMatch(Object.values(headers).join(""), binding === "amqp" ? /\p{Cc}/u : /[^!-~]|"/);
      }
      const body = JSON.stringify(toStructured(envelope));
      assert.deepEqual(read({ body, contentType: STRUCTURED }), envelope);
      assert.ok(HTTP.toEvent({ headers: { "content-type": STRUCTURED }, body }).validate());
    }),
    SEEDED,
  );
});

Deno.test("every spelling of an event gives the same id, key and data", () => {
  const base64 = Buffer.from(ORDER).toString("base64");
  const whole = withData(JSON_ORDER).body;
  const spellings = [
    ...["ce-", "CE-", "Ce_", "cloudEvents_", "cloudevents:"].map((prefix) => ({
      body: ORDER,
      headers: prefixed(prefix),
    })),
    binary(ORDER, undefined, { id: 1, source: Buffer.from("/acme"), type: [ATTRIBUTES.type] }),
    ...[
      PROTOBUF,
      "Application/X-Protobuf; messageType=a.B",
      "application/vnd.google.protobuf",
      "application/octet-stream",
    ]
      .map((type) => binary(ORDER, type)),
    ...[undefined, "text/json", ' Application/JSON ; Charset="UTF-8"', "application/vnd.acme+json"]
      .flatMap((type) => [binary(JSON_ORDER, type), binary(`${BOM}\r\n${JSON_ORDER}\r\n`, type)]),
    binary(JSON_ORDER, undefined, { datacontenttype: "application/json" }),
    binary(Buffer.from(JSON_ORDER, "latin1"), "application/json;charset=ISO-8859-1"),
    binary(Buffer.from(BOM + JSON_ORDER, "utf16le"), "application/json"),
    { body: whole, contentType: "Application/CloudEvents+JSON; charset=utf-8" },
    { body: `${BOM} ${whole}\n`, headers: { "Content-Type": STRUCTURED } },
    { body: Buffer.from(whole, "latin1"), contentType: `${STRUCTURED};charset=latin1` },
    { body: whole },
    { body: whole, contentType: "application/json" },
    structured({ id: 1, subject: null, datacontenttype: "text/json; charset=latin1", data: { orderId: "é1" } }),
    structured({ data_base64: base64 }),
    structured({ data_base64: base64, data: null, datacontenttype: PROTOBUF }),
    structured({ data: base64, datacontenttype: PROTOBUF }),
    structured({ data_base64: Buffer.from(JSON_ORDER).toString("base64"), datacontenttype: "application/json" }),
  ];
  for (const [index, message] of spellings.entries()) {
    const { id, type, key, tenant, payload } = converted(message);
    assert.deepEqual([index, id, type, key, tenant, payload], [
      index,
      "/acme#1",
      ATTRIBUTES.type,
      "é1",
      "default",
      ORDER,
    ]);
  }
  for (
    const message of [structured(), structured({ data: null }), binary("", "text/plain"), binary("null", "text/json")]
  ) {
    const { key, payload } = converted(message);
    assert.deepEqual([key, payload.length], ["/acme#1", 0]);
  }
  const keys = ["a%20b", '"a\\ b"', " a b ", "100%"].map((partitionkey) =>
    read(binary("", "", { partitionkey }), "nats").key
  );
  assert.deepEqual(keys, ["a b", "a b", "a b", "100%"]);
  assert.equal(
    fromBinary(Placed, converted(withData('{"totalCents": "9007199254740993"}')).payload).totalCents,
    2n ** 53n + 1n,
  );
});

Deno.test("what cannot be read has a cause, which quotes no data", () => {
  const cases = [
    [binary('{"orderId": secret}', "application/json"), /cannot be read as shop.orders.v1.OrderPlaced.*JSON/],
    [binary('{"totalCents": "secret"}', "application/json"), /total_cents/],
    [binary(Buffer.from(JSON_ORDER, "latin1"), "application/json"), /not UTF-8/],
    [binary("{}", "application/json; charset=klingon"), /klingon/],
    [binary("<a/>", "text/xml"), /content type is text\/xml/],
    [binary([255], PROTOBUF), /cannot be read/],
    [binary(ORDER, PROTOBUF, { specversion: "0.3" }), /specversion is 0.3/],
    [binary(ORDER, PROTOBUF, { id: "", specversion: undefined }), /no specversion, id\./],
    [{ body: json({ specversion: undefined }), contentType: "application/json" }, /no specversion\./],
    [structured({ source: { a: 1 } }), /no source\./],
    [structured({ data_base64: "*" }), /not base64/],
    [structured({ data_base64: 5 }), /not base64/],
    [structured({ data: "<a/>", datacontenttype: "text/xml" }), /content type is text\/xml/],
    [{ body: "[]", contentType: "application/cloudevents-batch+json" }, /Send one event/],
    ...["", "[]", json().slice(0, -2) + "}", json() + "}", json() + json(), json().replace(/}$/, ",}"), '{1:"a"}']
      .map((body) => [{ body, contentType: STRUCTURED }, /not a JSON object/]),
    [withData('{"totalCents": 9007199254740993}'), /send a string/],
    [withData(`{"a": [${"1,".repeat(60)}1]}`), /TENON_MAX_VALUES/],
    [withData(`{"a": ${"[".repeat(20)}${"]".repeat(20)}}`), /TENON_MAX_NESTING/],
    [withData(`{"a": "${"a".repeat(2000)}"}`), /TENON_EVENTS_MAX_BYTES/],
    [binary(new Uint8Array(25 << 20)), /are kept/],
  ];
  for (const [message, cause] of cases) {
    assert.match(converted(message), cause);
    assert.doesNotMatch(converted(message), /secret/);
  }
});

Deno.test("different sources and ids never share an id, whatever their length and characters", () => {
  const long = "€".repeat(5000);
  const parts = ["a", "b", "a#b", "a%23b", "b#a", "a\0", "a\uD800", "a\uD801", "a\uFFFD", `${long}a`, `${long}b`];
  const ids = parts.flatMap((source) => parts.map((id) => read(structured({ source, id })).id));
  assert.equal(new Set(ids.map(storable)).size, parts.length ** 2);
  assert.ok(ids.every((id) => Buffer.byteLength(id) <= 1024));
});

Deno.test("no message makes reading throw", () => {
  const names = [
    ...Object.keys(ATTRIBUTES),
    "time",
    "tenant",
    "datacontenttype",
    "data",
    "data_base64",
    "partitionkey",
  ];
  const members = fc.dictionary(fc.constantFrom(...names), fc.oneof(fc.jsonValue(), fc.string({ unit: "binary" })));
  const types = fc.oneof(fc.constantFrom(undefined, STRUCTURED, "application/json"), fc.string());
  fc.assert(
    fc.property(members, fc.uint8Array(), types, (members, body, contentType) => {
      for (const message of [structured(members), binary(body, contentType, members), { body, contentType }]) {
        const envelope = read(message, "nats");
        assert.ok(envelope.id && envelope.type && envelope.key && Date.parse(envelope.emittedAt));
        if (envelope.unread) assert.ok(convert(envelope, Placed, LIMITS));
      }
    }),
    SEEDED,
  );
});
