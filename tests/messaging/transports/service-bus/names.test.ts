import * as fc from "fast-check";
import assert from "node:assert/strict";
import { parseConnectionString, parseNamespace } from "../../../../src/messaging/transports/service-bus/address.ts";
import { entityName } from "../../../../src/messaging/transports/service-bus/entities.ts";
import { sessionOf } from "../../../../src/messaging/transports/service-bus/messages.ts";

const PLAIN = "Endpoint=sb://shop.servicebus.windows.net/;SharedAccessKeyName=Tenon;SharedAccessKey=aB+/c=";

Deno.test("every spelling of a Service Bus connection string gives the one that the client reads", () => {
  for (
    const text of [
      PLAIN,
      `"${PLAIN};"`,
      `\uFEFF'${PLAIN}'\r\n`,
      `${PLAIN};UseDevelopmentEmulator=False;TransportType=Amqp`,
      'sharedaccesskey = "aB+/c=" ; ENDPOINT = SB://Shop.servicebus.windows.net ;\n Shared Access Key Name=Tenon',
      PLAIN.replace("sb:", "https:").replace("net/", "net:443/"),
    ]
  ) assert.equal(parseConnectionString(text)?.connectionString, PLAIN, text);
  const { topic, connectionString } = parseConnectionString(`entitypath=a/B;${PLAIN};usedevelopmentemulator=TRUE`);
  assert.deepEqual([topic, connectionString], ["a/B", `${PLAIN};UseDevelopmentEmulator=true`]);

  for (
    const text of [
      "shop.servicebus.windows.net",
      PLAIN.replace(/;SharedAccessKey=.*/, ""),
      PLAIN.replace("net/", "net:70000/"),
      `${PLAIN};${PLAIN}`,
      `${PLAIN};UseDevelopmentEmulator=maybe`,
      `${PLAIN};EntityPath=a?b`,
      `${PLAIN};SharedAccessSignature=SharedAccessSignature sr=a`,
    ]
  ) assert.equal(parseConnectionString(text), undefined, text);

  for (const text of ["Shop", '"shop.servicebus.windows.net"', "https://shop.servicebus.windows.net:443/"]) {
    assert.deepEqual(parseNamespace(text), { host: "shop.servicebus.windows.net" });
  }
  assert.equal(parseNamespace(PLAIN), undefined);
});

Deno.test("any two texts get names that Service Bus takes and tells apart", () => {
  const text = fc.string({ unit: "binary", maxLength: 80 });
  fc.assert(
    fc.property(text, text, (one, other) => {
      const texts = new Set([one, other, one.toUpperCase(), one + "a".repeat(60), other + "a".repeat(60)]);
      const names = [...texts].map(entityName);
      for (const name of names) assert.match(name, /^[a-z\d]([\w.-]{0,48}[a-z\d])?$/i);
      assert.equal(new Set(names.map((name) => name.toLowerCase())).size, texts.size);
    }),
    { seed: 1 },
  );
});

Deno.test("every release gives the same names and sessions in Service Bus", () => {
  assert.deepEqual(["tenon.catalog.stock", "shop.orders.v1.OrderPlaced"].map(entityName), [
    "tenon.catalog.stock",
    "shop.orders.v1.OrderPlaced-150562f7be48",
  ]);
  assert.deepEqual(["a", "b", "c", "größe"].map((key) => sessionOf({ tenant: "acme", key })), [
    "tenon-0",
    "tenon-2",
    "tenon-0",
    "tenon-1",
  ]);
});
