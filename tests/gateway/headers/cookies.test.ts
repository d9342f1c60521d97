import { errorHandler, ok, preProcessor } from "@tenon/core";
import assert from "node:assert/strict";
import { startApp } from "../../support/apps.ts";
import { pathOf } from "../../support/clients.ts";
import { Alpha } from "../../support/probe.ts";
import { always, isSubscription, ITEM, modules, overSocket, queryOf, startPlacements, withEach } from "./rig.ts";

const [FRIEND, STRANGER] = ["https://app.example", "https://other.example"];
const SCRIPT = [["cookie", "a"], ["get", "cookie"], ["setCookie", "b", "2"], ["set", "x-page", "1"], ITEM];

Deno.test("cookies are for the application's own pages, listed origins and other programs", async (t) => {
  await using placements = await startPlacements({ TENON_CORS_ORIGINS: `*,${FRIEND}` });
  const senders = [
    [true, {}],
    [true, { "origin": "https://public.example", "sec-fetch-site": "same-origin" }],
    [true, { "origin": FRIEND, "sec-fetch-site": "cross-site" }],
    [false, { "origin": STRANGER, "sec-fetch-site": "cross-site" }],
    [false, { "origin": "https://sibling.app.example", "sec-fetch-site": "same-site" }],
    [false, { origin: "null" }],
    [false, { origin: "*" }],
  ];
  for (const [placement, place] of placements.all) {
    await t.step(placement, async () => {
      for (const [allowed, from] of senders) {
        const options = { headers: { ...from, cookie: "a=1" } };
        const expected = [allowed ? ["1", "a=1"] : [null, null]];
        // The other placements differ only after the gateway has decided.
        const wanted = placement === "local" ? always : (method) => method === Alpha.write;
        await withEach(place, wanted, async (send, { name, method }) => {
          const { items, headers } = await send(SCRIPT, options);
          assert.deepEqual(items, expected, JSON.stringify(from));
          if (isSubscription(method, name)) return;
          assert.equal(headers.getSetCookie().length, Number(allowed));
          if (!from.origin || from["sec-fetch-site"] === "same-origin" || /grpc(?!-web)/i.test(name)) return;
          assert.equal(headers.get("access-control-allow-credentials"), allowed ? "true" : null);
          assert.match(headers.get("access-control-expose-headers"), /x-page/);
        });
        if (place.grpc) assert.deepEqual((await overSocket(place, Alpha.write, SCRIPT, options)).items, expected);
      }
    });
  }

  const { local } = placements;
  await t.step("a page is the application's own if its origin has the host's name", async () => {
    for (const [name, origin] of [["GraphQL", local.http], ["gRPC", local.grpc]]) {
      const { items } = await local.clients[name](Alpha.write, SCRIPT, { headers: { origin, cookie: "a=1" } });
      assert.deepEqual(items, [["1", "a=1"]]);
    }
  });

  await t.step("only a listed origin's preflight allows credentials", async () => {
    for (const [origin, expected] of [[FRIEND, "true"], [STRANGER, null], ["*", null]]) {
      const { headers } = await fetch(`${local.http}/graphql`, { method: "OPTIONS", headers: { origin } });
      assert.equal(headers.get("access-control-allow-credentials"), expected);
    }
  });

  await t.step("a link on another site runs a query without them", async () => {
    const text = JSON.stringify(SCRIPT);
    const paths = [
      `/graphql?${new URLSearchParams({ query: queryOf(Alpha.read, text) })}`,
      `${pathOf(Alpha.read)}?encoding=json&message=${encodeURIComponent(JSON.stringify({ text }))}`,
    ];
    for (const path of paths) {
      for (const [site, allowed] of [["cross-site", false], ["same-site", false], ["none", true]]) {
        const headers = { "sec-fetch-site": site, "sec-fetch-dest": "document", "cookie": "a=1" };
        const response = await fetch(local.http + path, { headers });
        assert.match(await response.text(), allowed ? /a=1/ : /\[null,null\]/);
        assert.equal(response.headers.has("set-cookie"), allowed);
      }
    }
  });

  await t.step("a WebSocket's parameters are no headers", async () => {
    const connectionParams = { "cookie": "a=1", "x-country": "XX", "headers": { "x-country": "XX" } };
    const script = [["cookie", "a"], ["get", "x-country"], ITEM];
    assert.deepEqual((await overSocket(local, Alpha.read, script, { connectionParams })).items, [[null, null]]);
  });
});

Deno.test("what a handler may set", async (t) => {
  await using app = await startApp({ modules });
  const run = (...scripts) => {
    const fields = scripts.map((script, index) =>
      `f${index}: write(input: { text: ${JSON.stringify(JSON.stringify([...script, ITEM]))} }) { text }`
    );
    return app.graphql(`mutation { ${fields.join(" ")} }`);
  };

  await t.step("a cookie's options change its defaults", async () => {
    const all = {
      maxAge: "1500ms",
      sameSite: "strict",
      httpOnly: false,
      secure: true,
      path: "/a",
      domain: "a.example",
    };
    const { headers } = await run([
      ["setCookie", "a", "1", all],
      ["setCookie", "a", "old"],
      ["setCookie", "a", "2"],
      ["setCookie", "b", "", { sameSite: "none" }],
      ["deleteCookie", "__Host-c"],
    ]);
    assert.deepEqual(headers.getSetCookie(), [
      "a=1; Max-Age=2; Domain=a.example; Path=/a; Secure; SameSite=Strict",
      "a=2; Path=/; HttpOnly; SameSite=Lax",
      "b=; Path=/; HttpOnly; Secure; SameSite=None",
      "__Host-c=; Max-Age=0; Path=/; HttpOnly; Secure; SameSite=Lax",
    ]);
  });

  await t.step("a cookie is secure in production", async () => {
    await using production = await startApp({ modules }, {
      env: { TENON_ENV: "production", JWT_SECRET: crypto.randomUUID() },
    });
    const { headers } = await production.graphql(queryOf(Alpha.write, JSON.stringify(SCRIPT)));
    assert.equal(headers.get("set-cookie"), "b=2; Path=/; HttpOnly; Secure; SameSite=Lax");
  });

  await t.step("a mistake is logged with its fix", async () => {
    const mistakes = [
      [[["set", "Set-Cookie", "a=1"]], /cookies\.set/],
      ...["Content-Type", "grpc-status", "tenon-reply", "connection", "access-control-allow-origin"].map((name) => [
        [["trailer", name, "1"]],
        /belongs to the protocol/,
      ]),
      ...["a b", "a\r\nb", "", "__proto__", "a*"].map((name) => [[["append", name, "1"]], /Use letters and digits/]),
      [[["set", "x-bin", "not base64"]], /Give it base64/],
      [[["set", "x-large", "é".repeat(2100)]], /Set less/],
      [Array.from({ length: 65 }, (_, index) => ["set", `x-${index}`, ""]), /Set less/],
      [[["setCookie", "a", "x".repeat(4096)]], /Store less/],
      [[["setCookie", "a", 1]], /needs text/],
      [[["setCookie", "a;b", "1"]], /name is invalid/],
      [[["setCookie", "a", "1", { path: "/;Domain=evil" }]], /path is invalid/],
      [[["setCookie", "a", "1", { expires: "1d" }]], /expires/],
      [[["setCookie", "a", "1", { sameSite: "loose" }]], /lax/],
      [[["setCookie", "a", "1", { maxAge: "soon" }]], /soon/],
      [[["setCookie", "a", "1", { maxAge: 3600 }]], /Add its unit, as in "3600s"/],
      [[["setCookie", "__Host-a", "1", { path: "/a" }]], /Leave them out/],
    ];
    for (const [script, fix] of mistakes) {
      assert.equal((await run(script)).errors[0].extensions.code, "INTERNAL");
      assert.match(app.logs.findLast(({ error }) => error).error.message, fix);
    }
    assert.equal((await run(Array(3).fill(["set", "x-large", "x".repeat(9000)]))).errors, undefined);
  });

  await t.step("a behavior that recovers from a failure sends none of its cookies", async () => {
    const behaviors = [
      preProcessor({ name: "visit", run: (_request, { cookies }) => cookies.set("visit", "1") }),
      errorHandler({ name: "calm", recover: () => ok({}) }),
    ];
    await using calm = await startApp({ modules, behaviors });
    for (const [ending, headers] of [["fail"], ["throw"], ["fail", { "idempotency-key": "key" }]]) {
      const script = [["setCookie", "session", "1"], ["setCookie", "visit", "2"], ["deleteCookie", "old"], [ending]];
      const answer = await calm.graphql(queryOf(Alpha.write, JSON.stringify(script)), { headers });
      assert.equal(answer.errors, undefined);
      assert.deepEqual(answer.headers.getSetCookie().map((line) => line.split(";")[0]), ["visit=1", "old="]);
    }
  });

  await t.step("the fields of one GraphQL request share a response", async () => {
    const common = [["set", "x-same", "1"], ["setCookie", "same", "1"]];
    const { headers } = await run(
      [...common, ["set", "x-own", "a"], ["set", "cache-control", "public, max-age=60"], ["setCookie", "a", "1"]],
      [...common, ["set", "x-own", "b"]],
      [["setCookie", "undone", "1"], ["fail"]],
    );
    assert.deepEqual([headers.get("x-same"), headers.get("x-own")], ["1", "a, b"]);
    assert.deepEqual(headers.getSetCookie().map((line) => line.split("=")[0]), ["a", "same"]);

    const caching = async (...values) =>
      (await run(...values.map((value) => value ? [["set", "cache-control", value]] : []))).headers.get(
        "cache-control",
      );
    assert.equal(await caching("public"), "public");
    assert.equal(await caching("public", undefined), null);
    assert.equal(await caching("public", "no-store"), "no-store");
  });
});
