import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { until } from "../../support/apps.ts";
import { Note, testOn } from "../rig.ts";
import { exchangeEvents } from "./other-systems.ts";

testOn(["RabbitMQ"], "another system exchanges CloudEvents with Tenon", async (rig, t) => {
  const { channel, prefix } = rig.broker;
  const exchange = `${prefix}.events`;
  const publish = (route, body, properties) => {
    channel.publish(exchange, route, Buffer.from(body), properties);
    return channel.waitForConfirms();
  };
  const renamed = (headers, from, to) =>
    Object.fromEntries(
      Object.entries(headers).filter(([name]) => name.startsWith(from)).map((
        [name, value],
      ) => [name.replace(from, to), value]),
    );
  const raw = [];
  const { app, deliver } = await exchangeEvents(rig, {
    send: (route, { headers, body = "" }) =>
      publish(route, body, { contentType: headers["content-type"], headers: renamed(headers, "ce-", "cloudEvents_") }),
    async listen(type) {
      const heard = [];
      const { queue } = await channel.assertQueue("", { exclusive: true });
      await channel.bindQueue(queue, exchange, type);
      await channel.consume(queue, ({ properties, content: body }) => {
        raw.push(properties);
        const headers = renamed(properties.headers, "cloudEvents_", "ce-");
        heard.push({ headers: { ...headers, "content-type": properties.contentType }, body });
      }, { noAck: true });
      return heard;
    },
  }, t);

  await t.step("an event has every property and header that Tenon 0.1 reads", async () => {
    await app.note("k2", 1);
    const { deliveryMode, messageId, type, headers } = await until(() =>
      raw.find(({ headers }) => headers.key === "k2")
    );
    const [own] = await deliver([]);
    assert.deepEqual([deliveryMode, messageId, type], [2, own.id, Note.typeName]);
    assert.deepEqual(
      [headers.tenant, headers["request-id"], headers["emitted-at"]],
      ["default", own.requestId, own.emittedAt.toISOString()],
    );
  });

  await t.step("what Tenon 0.1 has left in a queue is read as it would read it", async () => {
    const [id, emittedAt] = ["evt_01k2c8w7z9e5s8m3q0v6h4n1xa", "2025-08-11T10:00:00.000Z"];
    const headers = {
      key: "a%20b",
      tenant: "gone",
      traceparent: undefined,
      "request-id": "r",
      "emitted-at": emittedAt,
    };
    const properties = {
      persistent: true,
      messageId: id,
      type: Note.typeName,
      contentType: "application/protobuf",
      headers,
    };
    for (const _copy of [1, 2]) await publish(Note.typeName, [10, 1, 120, 16, 9], properties);
    const [{ order, ...event }, ...others] = await deliver([]);
    assert.deepEqual([order.text, order.number, others], ["x", 9, []]);
    assert.deepEqual(event, {
      id,
      type: Note.typeName,
      key: "a%20b",
      tenant: "gone",
      requestId: "r",
      emittedAt: new Date(emittedAt),
      attempt: 1,
    });
  });

  await t.step("attributes may have AMQP's own types", async () => {
    const time = { "!": "timestamp", value: 1_600_000_000 };
    const attributes = { specversion: "1.0", id: 12, source: Buffer.from("/amqp"), type: Note.typeName, time };
    await publish(Note.typeName, "{}", { headers: renamed(attributes, "", "cloudEvents:") });
    const [{ id, emittedAt }] = await deliver([]);
    assert.deepEqual([id, emittedAt.getTime()], ["/amqp#12", 1_600_000_000_000]);
  });
});
