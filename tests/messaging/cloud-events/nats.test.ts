import { jetstream } from "@nats-io/jetstream";
import { headers as natsHeaders } from "@nats-io/transport-node";
import { CloudEvent } from "cloudevents";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { testWith } from "../../support/servers.ts";
import { Note, openRig } from "../rig.ts";
import { freshNats } from "../transports/nats/place.ts";
import { exchangeEvents } from "./other-systems.ts";

testWith(["DATABASE_URL", "NATS_URL"], "another system exchanges CloudEvents with Tenon, on NATS", async (t) => {
  await using nats = await freshNats();
  await using rig = await openRig({ database: "postgres" });
  const { connection, prefix, env } = nats;
  const { deliver } = await exchangeEvents(rig, {
    env,
    send(route, { headers: { "content-type": contentType, ...attributes }, body = "" }) {
      const headers = natsHeaders();
      for (const [name, value] of Object.entries(attributes)) headers.set(name, encodeURI(value));
      if (contentType) headers.set("ce-type" in attributes ? "ce-datacontenttype" : "Content-Type", contentType);
      return jetstream(connection).publish(`${prefix}.events.${route}`, body, { headers });
    },
    async listen(type) {
      const heard = [];
      const callback = (_error, message) => {
        const { "ce-datacontenttype": contentType, ...headers } = Object.fromEntries(
          [...message.headers ?? []].map(([name, [value]]) => [name, decodeURIComponent(value)]),
        );
        const attributes = Object.entries(headers).filter(([name]) => name.startsWith("ce-"));
        heard.push({
          headers: { ...Object.fromEntries(attributes), "content-type": contentType },
          body: Buffer.from(message.data),
        });
      };
      connection.subscribe(`${prefix}.events.${type}`, { callback });
      await connection.flush();
      return heard;
    },
  }, t);

  await t.step("structured mode needs no header", async () => {
    const body = JSON.stringify(new CloudEvent({ id: "8", source: "/go", type: Note.typeName, data: { text: "t" } }));
    assert.deepEqual((await deliver([{ headers: {}, body }], Note.typeName)).map(({ id }) => id), ["/go#8"]);
  });
});
