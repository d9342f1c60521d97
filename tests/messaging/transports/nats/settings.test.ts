import assert from "node:assert/strict";
import * as fc from "fast-check";
import { readAccess } from "../../../../src/messaging/transports/nats/access.ts";
import { readNatsUrl } from "../../../../src/messaging/transports/nats/address.ts";
import { Names } from "../../../../src/messaging/transports/nats/names.ts";
import { startApp } from "../../../support/apps.ts";
import { ROOT } from "../../../support/places.ts";
import { alpha } from "../../../support/probe.ts";

Deno.test("NATS_URL names servers and one login", () => {
  assert.deepEqual(readNatsUrl("TLS://u:p%40:x@one:1/, two ,nats://u:p%40:x@[::1]:3,"), {
    servers: ["one:1", "two", "[::1]:3"],
    secure: true,
    login: { user: "u", pass: "p@:x" },
  });
  const bad = ["", "host", "ws://host", "nats://", "nats://a:99999", "nats://a/b", "nats://u:%zz@a", "nats://x@a,y@b"];
  for (const url of [...bad, ...[..."/?#@"].map((sign) => `nats://u:1${sign}2@a`), "nats://u:1,2@a"]) {
    assert.equal(readNatsUrl(url), undefined, url);
  }
});

Deno.test("bad NATS settings stop the start, and show no secret", async () => {
  const env = { NATS_URL: "nats://u:hun/ter2@127.0.0.1", NATS_PREFIX: "a.b" };
  await assert.rejects(startApp({ modules: [alpha({})] }, { env }), ({ message }) => {
    assert.match(message, /NATS_URL must be a URL[^]*NATS_PREFIX must be/);
    return !message.includes("ter2");
  });
  const files = { NATS_CREDS: "-----BEGIN hunter2", NATS_CERT: `${ROOT}deno.json` };
  assert.throws(() => readAccess(readNatsUrl("nats://127.0.0.1"), files), ({ message }) => {
    assert.match(message, /NATS_CREDS must be the path[^]*NATS_CERT must name a PEM file[^]*Set both/);
    return !message.includes("hunter2");
  });
});

Deno.test("different types and consumers get different names that NATS takes", async () => {
  const names = new Names("p");
  const text = fc.tuple(
    fc.constantFrom("", "x".repeat(198)),
    fc.string({ unit: fc.constantFrom(..."._=5f2e*> é"), minLength: 1, maxLength: 3 }),
  );
  const all = new Set(await fc.sample(text.map((parts) => parts.join("")), { seed: 1, numRuns: 3000 }));
  for (const [name, valid] of [["subject", /^p\.events(\.[\w=-]+)+$/], ["durable", /^[\w=-]{1,200}$/]]) {
    const made = new Set([...all].map((each) => names[name](each)));
    assert.equal(made.size, all.size);
    for (const each of made) assert.match(each, valid);
  }
});
