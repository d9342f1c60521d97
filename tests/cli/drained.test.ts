import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { shop } from "../../src/main.ts";
import { testOn } from "../messaging/rig.ts";
import { tenon } from "./tenon.ts";

testOn(["RabbitMQ"], "tenon events drained fails until the outbox is paused and the broker is empty", async (rig) => {
  await (await rig.launch(shop)).stop();
  const events = async (action) => {
    const { code, stdout, stderr } = await tenon(["events", action], { env: { NATS_URL: "", ...rig.env } });
    return `${code} ${stdout}${stderr}`;
  };
  const { channel, prefix } = rig.broker;
  channel.sendToQueue(`${prefix}.catalog.stock`, Buffer.of());
  await channel.waitForConfirms();
  assert.match(await events("drained"), /^1 [^]*catalog.stock +1[^]*not paused/);
  assert.match(await events("pause"), /^0 The outbox is paused/);
  assert.match(await events("drained"), /^1 [^]*RabbitMQ still holds 1 event\./);
  await channel.purgeQueue(`${prefix}.catalog.stock`);
  assert.match(await events("drained"), /^0 RabbitMQ holds no events/);
});
