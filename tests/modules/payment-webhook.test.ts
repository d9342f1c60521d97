import assert from "node:assert/strict";
import { shop } from "../../src/main.ts";
import { problemOf } from "../gateway/routes/rig.ts";
import { listening } from "../split/topologies.ts";
import { startApp, valueOf } from "../support/apps.ts";
import { freshPlace } from "../support/places.ts";
import { postgresUrl, testOnBothDatabases } from "../support/servers.ts";
import { bytesOf } from "./images.ts";
import { addCustomer, PRODUCTION, Wallets } from "./shop.ts";
import { newSecret, signed, WEBHOOK_SECRET } from "./webhooks.ts";

const tills = { ...shop, modules: shop.modules.filter(({ name }) => name === "identity" || name === "payments") };
const UNVERIFIED = "401 WEBHOOK_NOT_VERIFIED";
const secondsAgo = (seconds) => new Date(Date.now() - seconds * 1000);
const payment = ({ id }, amount) => `{"userId": "${id}", "amountCents": ${amount}}`;

/** "204", or the status and the reason. A header that is `undefined` is left out. */
async function deliver({ http }, request, more) {
  const headers = Object.entries({ ...request.headers, ...more }).filter(([, value]) => value !== undefined);
  const response = await fetch(`${http}/webhooks/payments`, { ...request, headers });
  return response.ok ? String(response.status) : await problemOf(response);
}

testOnBothDatabases("the payments webhook", async (database, t) => {
  const env = { ...PRODUCTION, TENON_TENANTS: "acme", PAYMENTS_WEBHOOK_SECRET: WEBHOOK_SECRET };
  await using app = await listening(tills, { database, env });
  const send = (request, headers) => deliver(app, request, headers);
  const [ann, bo] = [await addCustomer(app, 1n), { ...await addCustomer(app, 1n, "acme"), tenant: "acme" }];
  const balanceOf = async ({ tenant, ...caller }) =>
    valueOf(await app.call(Wallets.getWallet, {}, { caller, tenant })).wallet.balanceCents;
  /** A step that must add so many cents to Ann's wallet. */
  const step = (name, cents, body) =>
    t.step(name, async () => {
      const before = await balanceOf(ann);
      await body();
      assert.equal(await balanceOf(ann) - before, cents);
    });

  await step("credits once for copies at once, and for retries", 500n, async () => {
    const copy = (seconds) => signed(payment(ann, 500), { id: "msg_1", at: secondsAgo(seconds) });
    const answers = await Promise.all([9, 9, 9, 9, 8, 7, 6, 5, 4, 3].map((seconds) => send(copy(seconds))));
    assert.deepEqual(new Set(answers), new Set(["204"]));
    for (const seconds of [1, 0]) assert.equal(await send(copy(seconds), { "idempotency-key": "k" }), "204");
    assert.equal(await send(signed(payment(ann, 9), { id: "msg_1" })), "204");
  });

  await step("credits nothing for a replay with another tenant", 5n, async () => {
    const request = signed(payment(ann, 5), { id: "msg_2" });
    assert.equal(await send(request, { "x-tenant": "acme" }), "404 USER_NOT_FOUND");
    assert.equal(await send(request), "204");
    assert.equal(await send(request, { "x-tenant": "acme" }), "404 USER_NOT_FOUND");
    assert.equal(await send(signed(payment(bo, 5), { id: "msg_2" }), { "x-tenant": "acme" }), "204");
    assert.equal(await send(signed(payment(bo, 20)), { "x-tenant": "acme" }), "204");
    assert.equal(await balanceOf(bo), 21n);
  });

  const amounts = ['"7"', "7.0", "0.7e1", "9007199254740993", '"9007199254740993"'];
  await step("takes an amount in any spelling, to the cent", 21n + 2n * 9007199254740993n, async () => {
    for (const amount of amounts) assert.equal(await send(signed(payment(ann, amount))), "204", amount);
  });

  await step("checks the bytes as they were sent", 3n, async () => {
    const fields = `"amountCents" : 1,\r\n\t"userId":"${ann.id}"`;
    for (
      const body of [`\ufeff{ ${fields} }\n`, `{"note": "é日本", ${fields}}`, ['{"note": "', [0xe9], `", ${fields}}`]]
    ) {
      assert.equal(await send(signed(bytesOf(...[body].flat())), { "content-type": "text/plain" }), "204");
    }
  });

  await step("finds its signature among others, and allows for a clock that is a little off", 3n, async () => {
    for (const seconds of [0, 240, -240]) {
      const request = signed(payment(ann, 1), { at: secondsAgo(seconds) });
      const old = signed(request.body, { secret: newSecret() }).headers["webhook-signature"];
      const list = `v1a,AAAA ${old} ${request.headers["webhook-signature"]} v2,*`;
      assert.equal(await send(request, { "webhook-signature": list }), "204");
    }
  });

  await step("refuses what is not signed rightly, and leaves its id free", 1n, async () => {
    const sign = (options) => signed(payment(ann, 1), { id: "msg_3", ...options });
    const request = sign();
    const signature = request.headers["webhook-signature"];
    const changes = {
      "webhook-id": [undefined, "", "msg_4"],
      "webhook-timestamp": [undefined, "soon", String(request.headers["webhook-timestamp"] - 1), String(Date.now())],
      "webhook-signature": [undefined, "v1,", "v1,é", signature.slice(3), signature.replace("v1", "v2")],
    };
    for (const [name, values] of Object.entries(changes)) {
      for (const value of values) assert.equal(await send(request, { [name]: value }), UNVERIFIED, `${name}: ${value}`);
    }
    for (const options of [{ secret: newSecret() }, { at: secondsAgo(360) }, { at: secondsAgo(-360) }]) {
      assert.equal(await send(sign(options)), UNVERIFIED);
    }
    for (const body of [payment(ann, 2), `${request.body} `, undefined]) {
      assert.equal(await send({ ...request, body }), UNVERIFIED);
    }
    const late = await fetch(`${app.http}/webhooks/payments`, sign({ at: secondsAgo(360) }));
    assert.match((await late.json()).detail, /timestamp too old/);
    assert.equal(await send(request), "204");
  });

  await step("refuses a bad payment, and leaves its id free", 1n, async () => {
    const refusals = {
      "400 MALFORMED_REQUEST": ["", "{", "userId=1", "[".repeat(100_000)],
      "400 VALIDATION_FAILED": [
        ...["null", "[]", "5", "{}", `{"userId": "${ann.id}"}`, payment({ id: "\\u0000" }, 1)],
        ...["0", "-1", "1.5", "1.0000000000000001", "4503599627370496.5", "1e23", "1e999", "null", "true", "[1]"]
          .concat('""', '"-1"', '"1.5"', '"0x10"', String(2n ** 63n - 1n), String(2n ** 64n), "9".repeat(500))
          .map((amount) => payment(ann, amount)),
      ],
      "404 USER_NOT_FOUND": [payment({ id: `user_${"0".repeat(26)}` }, 1)],
    };
    for (const [refusal, bodies] of Object.entries(refusals)) {
      for (const body of bodies) assert.equal(await send(signed(body, { id: "msg_5" })), refusal, body.slice(0, 99));
    }
    const { fields } = await (await fetch(`${app.http}/webhooks/payments`, signed('{"amountCents": 1.5}'))).json();
    assert.deepEqual(fields.map(({ path, message }) => `${path} ${message}`), [
      "userId is required",
      "amountCents must be a whole number of cents from 1 up, in digits",
    ]);
    assert.equal(await send(signed(payment(ann, 1), { id: "m".repeat(1001) })), "400 WEBHOOK_ID_TOO_LONG");
    assert.equal(await send(signed(payment(ann, 1), { id: "msg_5" })), "204");
  });

  assert.deepEqual(app.logs.filter(({ level }) => level === "error"), []);
});

Deno.test("the secret of the payments webhook", async (t) => {
  await using place = await freshPlace(postgresUrl ? "postgres" : "pglite", { migrated: tills.modules });
  const under = (secret) => ({ place, env: { ...PRODUCTION, PAYMENTS_WEBHOOK_SECRET: secret } });
  let ann;

  await t.step("turns it off when it is not set", async () => {
    await using app = await listening(tills, under(""));
    ann = await addCustomer(app, 1n);
    assert.equal(await deliver(app, signed(payment(ann, 10))), "404 WEBHOOK_OFF");
  });

  await t.step("needs no prefix, and an id outlasts both the process and the secret", async () => {
    for (const secret of [newSecret(32).replace("whsec_", ""), newSecret(64)]) {
      await using app = await listening(tills, under(secret));
      assert.equal(await deliver(app, signed(payment(ann, 10), { id: "msg_1", secret })), "204");
      assert.equal(valueOf(await app.call(Wallets.getWallet, {}, { caller: ann })).wallet.balanceCents, 11n);
    }
  });

  await t.step("stops the start when it is bad, and is not shown", async () => {
    for (const secret of ["whsec_", "not base64, though it is long enough for it", newSecret(23)]) {
      await assert.rejects(startApp(tills, { ...under(secret), migrate: false }), ({ message }) => {
        assert.match(message, /PAYMENTS_WEBHOOK_SECRET must be whsec_ and then at least 24 bytes in base64/);
        return secret === "whsec_" || !message.includes(secret.slice(6));
      });
    }
  });
});
