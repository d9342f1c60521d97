// What another system sees and sends. Its side uses only the official SDK and a broker's own client.
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { consumer, onEvent } from "@tenon/core";
import { CloudEvent, HTTP } from "cloudevents";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { OrderPlacedSchema as Placed } from "../../../src/gen/shop/orders/v1/events_pb.ts";
import { until } from "../../support/apps.ts";
import { count, deadLetters, Note } from "../rig.ts";

const TYPE = "com.acme.order.placed";
const event = (id, data, more) => new CloudEvent({ id, source: "/acme", type: TYPE, data, ...more });

/**
 * `client.send(route, message)` publishes what the SDK has made for HTTP, in the broker's binding.
 * `client.listen(type)` gives a list that fills with messages in that form. `client.env` chooses the broker.
 */
export async function exchangeEvents(rig, client, t) {
  const seen = [];
  const handle = (order, context) => {
    seen.push({ order, tenant: context.tenant, requestId: context.requestId, ...context.event });
    return count(context, order.orderId ?? order.text);
  };
  const handlers = [onEvent(Placed, handle, { type: TYPE }), onEvent(Note, handle)];
  const app = await rig.start([consumer("orders", handlers)], { env: { TENON_TENANTS: "acme", ...client.env } });
  /** Sends some messages, and gives what has been applied once all are through. */
  const deliver = async (messages, route = TYPE) => {
    const last = crypto.randomUUID();
    for (const message of messages) await client.send(route, message);
    await client.send(TYPE, HTTP.binary(event(last, { orderId: last })));
    await until(() => seen.some(({ key }) => key === last));
    await app.settle();
    return seen.splice(0).filter(({ key }) => key !== last);
  };

  await t.step("it reads Tenon's event, whose copies are not applied again", async () => {
    const heard = await client.listen(Note.typeName);
    await app.note("k1", 7);
    const own = await until(() => seen.pop());
    const message = await until(() => heard[0]);
    const read = HTTP.toEvent(message);
    assert.ok(read.validate());
    const { id, source, type, time, datacontenttype, partitionkey, tenant, requestid } = read;
    assert.deepEqual([id, source, type], [own.id, "urn:tenon:probe.v1", Note.typeName]);
    assert.deepEqual([time, datacontenttype], [own.emittedAt.toISOString(), "application/protobuf"]);
    assert.deepEqual([partitionkey, tenant, requestid], ["k1", "default", own.requestId]);
    assert.equal(fromBinary(Note, message.body).number, 7);
    const asJson = new CloudEvent({ id, source, type, data: { text: "k1", number: 7 } });
    assert.deepEqual(await deliver([message, HTTP.structured(read), HTTP.binary(asJson)], Note.typeName), []);
  });

  await t.step("its events are applied once and in order, in both modes and both encodings", async () => {
    const json = (n) => event(`${n}`, { order_id: "o1", totalCents: n, unknown: true });
    const protobuf = (n) =>
      event(`${n}`, Buffer.from(toBinary(Placed, create(Placed, { orderId: "o1", totalCents: BigInt(n) }))), {
        datacontenttype: "application/protobuf",
      });
    const messages = [
      HTTP.binary(json(1)),
      HTTP.structured(json(2)),
      HTTP.binary(protobuf(3)),
      HTTP.structured(protobuf(4)),
    ];
    const otherSource = HTTP.binary(event("1", { orderId: "o1", totalCents: 5 }, { source: "/other" }));
    const applied = await deliver([...messages, HTTP.structured(json(1)), ...messages, otherSource]);
    assert.deepEqual(applied.map(({ id, key, order }) => `${id} ${key} ${order.totalCents}`), [
      "/acme#1 o1 1",
      "/acme#2 o1 2",
      "/acme#3 o1 3",
      "/acme#4 o1 4",
      "/other#1 o1 5",
    ]);
    assert.equal(await app.counted("o1"), 5);
  });

  await t.step("its attributes reach the handler", async () => {
    const time = "2020-01-02T03:04:05.000Z";
    const more = { partitionkey: "p", tenant: "ACME", requestid: "r-1", subject: "s", time };
    const [{ key, tenant, requestId, emittedAt, attributes }] = await deliver([
      HTTP.binary(event("6", undefined, more)),
    ]);
    assert.deepEqual([key, tenant, requestId, emittedAt.toISOString()], ["p", "acme", "r-1", time]);
    assert.deepEqual([attributes.id, attributes.source, attributes.subject], ["6", "/acme", "s"]);
  });

  await t.step("ids, sources and keys of any length and characters are stored", async () => {
    const odd = `\0\uD800 ${crypto.getRandomValues(new Uint32Array(2000))}`;
    const messages = ["a", "b", "a"].map((end) => ({
      headers: { "content-type": "application/cloudevents+json" },
      body: JSON.stringify({
        specversion: "1.0",
        type: TYPE,
        id: odd + end,
        source: odd,
        partitionkey: odd,
        time: odd,
      }),
    }));
    assert.equal((await deliver(messages)).length, 2);
  });

  await t.step("what cannot be read is one dead letter with its bytes, and a corrected copy is applied", async () => {
    const good = HTTP.binary(event("7", { orderId: "o7" }));
    const changed = (headers, body = good.body) => ({ headers: { ...good.headers, ...headers }, body });
    const { "ce-id": _id, ...withoutId } = good.headers;
    const bad = [
      [changed({}, '{"orderId":'), /cannot be read as shop.orders.v1.OrderPlaced/],
      [changed({ "content-type": "text/xml" }), /content type is text\/xml/],
      [changed({ "ce-specversion": "0.3" }), /specversion is 0.3/],
      [{ ...good, headers: withoutId }, /has no id/],
      [changed({ "ce-type": "x".repeat(4000) }), /no handler for the type xxx/],
      [{ headers: { "content-type": "application/cloudevents+json" }, body: "{" }, /not a JSON object/],
    ];
    const messages = bad.map(([message]) => message);
    const applied = await deliver([...messages, messages[0], good]);
    assert.deepEqual(applied.map(({ id }) => id), ["/acme#7"]);
    for (const round of ["as they came", "after a replay that has mended nothing"]) {
      const letters = await deadLetters(app, "beta.orders", bad.length);
      for (const [{ body }, cause] of bad) {
        const letter = letters.find(({ error }) => cause.test(error));
        assert.equal(letter?.payload, `base64:${btoa(body)}`, `${cause} ${round}`);
        if (round === "as they came" && !/xxx/.test(letter.type)) assert.equal(await app.admin.replay(letter), 1);
      }
    }
    assert.ok(app.logs.some(({ message }) => message === "An event became a dead letter"));
  });
  return { app, deliver };
}
