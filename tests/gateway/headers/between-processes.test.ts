import { createClient } from "@connectrpc/connect";
import { ok } from "@tenon/core";
import assert from "node:assert/strict";
import { once } from "node:events";
import http2 from "node:http2";
import { AlphaService } from "../../gen/probe/v1/probe_pb.ts";
import { listening, PROTOCOLS, secret, split } from "../../split/topologies.ts";
import { startApp, until, valueOf } from "../../support/apps.ts";
import { pathOf, serveApp } from "../../support/clients.ts";
import { Alpha, alpha } from "../../support/probe.ts";
import { allAt, ITEM, modules, startPlacements } from "./rig.ts";

const requestOf = (address, script, headers) =>
  new Request(address + pathOf(Alpha.write), {
    method: "POST",
    headers: [
      ["content-type", "application/json"],
      ...Array.isArray(headers) ? headers : Object.entries(headers ?? {}),
    ],
    body: JSON.stringify({ text: JSON.stringify([...script, ITEM]) }),
  });

/** What the handler has found, or the reason that the call failed for. */
async function foundIn(response) {
  const { text, details } = await (await response).json();
  return text ? JSON.parse(text) : details[0].debug.reason;
}

const post = ({ http }, script, headers) => foundIn(fetch(requestOf(http, script, headers)));
const many = (count, name, value) => Array.from({ length: count }, (_, index) => [`${name}${index}`, value]);
const TOO_LARGE = "HEADERS_TOO_LARGE";

Deno.test("a client's odd headers break no call", async (t) => {
  await using placements = await startPlacements();
  for (const [placement, place] of placements.all) {
    const local = placement === "local";
    await t.step(placement, async (t) => {
      await t.step("odd names and values arrive as they were sent", async () => {
        const odd = ["__proto__", "constructor", "toString", "a*`'|~", "x-bin", "user-agent", "if-none-match"];
        const value = 'é\xff\t"\\, not base64';
        const headers = [...odd.map((name) => [name, value]), ["x-twice", "1"], ["x-twice", "2"], ["x-empty", ""]];
        const script = [...odd, "x-twice", "x-empty"].map((name) => ["get", name]);
        assert.deepEqual(await post(place, script, headers), [...odd.map(() => value), "1, 2", ""]);
        for (const cookie of ["", "=", ";;", "a", "a=%", "a=%E0%A4", "__proto__=1; \xff=\xff", 'a="']) {
          assert.deepEqual(await post(place, [["cookie", "b"], ["cookie", "toString"]], { cookie: `${cookie}; b=2` }), [
            "2",
            null,
          ]);
        }
      });

      await t.step("only a read of one that had no room fails", async () => {
        const cases = [
          ["x-large", "x".repeat(58_000), true],
          ["x-large", "x".repeat(64_500)],
          ["cookie", `a=${"x".repeat(64_500)}`],
          ["user-agent", "\xff".repeat(30_000)],
          ["idempotency-key", "\xff".repeat(30_000)],
        ];
        for (const [name, value, fits = local] of cases) {
          const headers = { [name]: value, "x-small": "1" };
          const read = (...script) => place.clients.GraphQL(Alpha.read, [...script, ITEM], { headers });
          assert.deepEqual((await read(["get", "x-small"], ["get", "x-absent"])).items, [["1", null]], name);
          for (const action of [["get", name], ["all"], ...name === "cookie" ? [["cookie", "a"]] : []]) {
            assert.equal((await read(action)).reason, fits ? undefined : TOO_LARGE, `${action} ${value.length}`);
          }
        }
        assert.equal(await post(place, [], { "idempotency-key": "\xff".repeat(30_000) }), "IDEMPOTENCY_KEY_INVALID");
        for (const headers of [many(110, "x".repeat(500), "1"), many(1, "x".repeat(64_000), "1")]) {
          assert.deepEqual(await post(place, [["get", "x-small"]], [...headers, ["x-small", "1"]]), ["1"]);
        }
      });

      await t.step("as many as a server takes can be passed on", async () => {
        const headers = [...many(118, "x-", "1"), ["cookie", "a=1"]];
        assert.deepEqual(await post(place, [["cookie", "a"]], headers), ["1"]);
        const [all] = place.grpc ? await post(place, [["all"]], headers) : [Object.fromEntries(headers)];
        assert.deepEqual(headers.filter(([name, value]) => all[name] !== value), []);
      });

      await t.step("a forged list hides and replaces nothing that a proxy sets", async () => {
        const forged = [["host", "evil"], ["x-country", "XX"], ["x-tenant", "evil"], ["authorization", "evil"]];
        const script = ["x-country", "x-tenant", "authorization", "tenon-reply", "host"].map((name) => ["get", name]);
        const lists = [forged, [["x-country"]], [], {}, 1, [null], [[1, 2]], [["bad name", ""]], [["origin", "\n\0a"]]];
        for (const list of [...lists.map((list) => JSON.stringify(list)), "[", ""]) {
          const headers = { "tenon-forwards": "1", "sec-tenon-headers": list, "x-country": "CH", "tenon-reply": "{" };
          const found = await post(place, script, headers);
          assert.match(found.pop(), /^127\.0\.0\.1:/, list);
          assert.deepEqual(found, ["CH", null, null, null], list);
        }
      });

      await t.step("the headers that a page can forge do not show it a cookie", async () => {
        const headers = { "tenon-forwards": "1", "tenon-headers": "[]" };
        const response = await fetch(requestOf(place.http, [["setCookie", "a", "secret"]], headers));
        await response.body.cancel();
        assert.deepEqual([...response.headers].filter(([, value]) => /secret/.test(value)).map(([name]) => name), [
          "set-cookie",
        ]);
      });

      if (!place.grpc) return;
      await t.step("so it is on the gRPC port, and for values that only code can make", async () => {
        const session = http2.connect(place.grpc);
        const stream = session.request({
          ...Object.fromEntries([...many(115, "x-", "\xff"), ["__proto__", "1"], ["cookie", ["a=1", "b=2"]]]),
          ":method": "POST",
          ":path": pathOf(Alpha.write),
          "content-type": "application/json",
        }).end(await requestOf(place.http, [["get", "__proto__"], ["get", "x-114"], ["cookie", "b"]]).text());
        assert.deepEqual(await foundIn(new Response(ReadableStream.from(stream))), ["1", "\xff", "2"]);
        await new Promise((resolve) => session.close(resolve));
        const control = requestOf(place.http, [["get", "x-control"]], { "x-control": "\x01\x7f" });
        assert.deepEqual(await foundIn(place.fetch(control)), ["\x01\x7f"]);
        assert.deepEqual(place.logs.filter(({ level }) => level === "warn" || level === "error"), []);
      });
    });
  }
});

Deno.test("a gateway keeps within a lowered limit, and sends no token that is too large", async () => {
  const env = { TENON_MAX_HEADER_BYTES: "4096", TENON_SERVICE_SECRET: secret() };
  await using module = await listening({ modules }, { env });
  for (const [, scheme] of PROTOCOLS) {
    await using gateway = await listening({ modules }, { env: { ...env, ...allAt(module.urls[scheme]) } });
    assert.deepEqual(await post(gateway, [["get", "x-small"]], { "x-large": "x".repeat(3800), "x-small": "1" }), ["1"]);

    await using open = await listening({ modules }, {
      env: { ...allAt(module.urls[scheme]), TENON_ENV: "production" },
    });
    assert.equal(await post(open, [], { authorization: `Bearer ${"x".repeat(65_100)}` }), TOO_LARGE);
    assert.deepEqual(open.logs.filter(({ message }) => /remote call/.test(message)), []);
  }
});

Deno.test("a reply that no process wrote is ignored", async () => {
  await using module = await startApp({ modules });
  let reply;
  await using proxy = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const response = await module.fetch(request);
    response.headers.set("tenon-reply", reply);
    response.headers.append("set-cookie", "balancer=1");
    return response;
  });
  await using gateway = await startApp({ modules }, { env: allAt(`http://127.0.0.1:${proxy.addr.port}`) });
  const sent = (parts) => JSON.stringify({ headers: [], trailers: [], cookies: [], ...parts });
  const reserved = sent({ headers: [["content-length", "1"], ["set-cookie", "a=1"]] });
  for (reply of ["{", "1", "null", "{}", sent({ headers: [["a b", ""]] }), sent({ cookies: ["a\r\nb"] }), reserved]) {
    for (const [script, expected] of [[[], []], [[["fail"]], "AS_ASKED"]]) {
      const response = await gateway.fetch(requestOf("http://localhost", script));
      assert.deepEqual(response.headers.getSetCookie(), []);
      assert.notEqual(response.headers.get("content-length"), "1");
      assert.deepEqual(await foundIn(response), expected, reply);
    }
  }
});

for (const [protocol, scheme] of [["nothing"], ...PROTOCOLS]) {
  Deno.test(`a nested call has only the headers that it is given, over ${protocol}`, async () => {
    await using apps = await (scheme ? split({ modules }, scheme) : startApp({ modules }));
    const app = apps.gateway ?? apps;
    const sets = [["set", "x-inner", "1"], ["trailer", "x-inner", "1"], ["setCookie", "inner", "1"]];
    const token = await app.issueToken({ id: "another" });
    const given = { "Authorization": `Bearer ${token}`, "X-Tenant": "other", "Cookie": "a=2", "X-Name": "日本\r\n" };
    const response = await app.fetch(requestOf("http://localhost", [
      ["look", [["all"], ["cookie", "a"], ...sets, ITEM]],
      ["look", [["all"], ["cookie", "a"], ["caller"], ...sets, ITEM], { headers: given }],
    ], { "x-locale": "fr", "cookie": "a=1" }));
    assert.deepEqual([response.headers.get("x-inner"), response.headers.getSetCookie()], [null, []]);
    const seen = Object.fromEntries(new Headers({ ...given, "X-Name": "%E6%97%A5%E6%9C%AC%0D%0A" }));
    assert.deepEqual(await foundIn(response), [[{}, null], [seen, "2", "undefined of default"]]);

    const text = JSON.stringify([["all"], ["caller"], ITEM]);
    const direct = valueOf(await app.call(Alpha.read, { text }, { headers: new Headers(seen) }));
    assert.deepEqual(JSON.parse(direct.text), [seen, "undefined of default"]);
  });
}

Deno.test("a handler can first read its headers after its client has left", async () => {
  const seen = [];
  let started;
  const linger = async (context) => {
    started.resolve();
    await once(context.signal, "abort");
    await new Promise((resolve) => setTimeout(resolve, 20));
    context.responseHeaders.set("x-late", "1");
    seen.push([context.headers.get("x-locale"), context.cookies.get("a")]);
    return ok({});
  };
  const watch = {
    async *handle(_request, context) {
      yield ok({});
      yield await linger(context);
    },
  };
  await using app = await serveApp({ modules: [alpha({ read: { handle: (_, context) => linger(context) }, watch })] });
  const headers = { "x-locale": "fr", "cookie": "a=1" };
  for (const [name, client] of app.remoteClients) {
    const leaving = new AbortController();
    started = { resolve: () => leaving.abort() };
    await client(Alpha.read, {}, { headers, signal: leaving.signal }).catch(() => {});
    await until(() => seen.length === 1, name, 5000);
    assert.deepEqual(seen.pop(), ["fr", "1"], name);
  }
  for (const transport of Object.values(app.transports)) {
    const leaving = new AbortController();
    started = Promise.withResolvers();
    const items = createClient(AlphaService, transport).watch({}, { headers, signal: leaving.signal });
    const reading = Array.fromAsync(items).catch(() => {});
    await started.promise;
    leaving.abort();
    await reading;
    await until(() => seen.length === 1, "the stream", 5000);
    assert.deepEqual(seen.pop(), ["fr", "1"]);
  }
});
