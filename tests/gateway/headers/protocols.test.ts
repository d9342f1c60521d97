import * as fc from "fast-check";
import assert from "node:assert/strict";
import { Alpha } from "../../support/probe.ts";
import { always, isSubscription, ITEM, overSocket, startPlacements, streams, withEach } from "./rig.ts";

const LAX = "Path=/; HttpOnly; SameSite=Lax";
const SETS = [
  ["set", "X-Page", "1"],
  ["append", "x-page", "2"],
  ["set", "x-state-bin", "AP8B"],
  ["trailer", "x-cost", "7"],
  ["setCookie", "a", "1"],
  ["setCookie", "b", "x, y; z"],
  ["deleteCookie", "c"],
];
const [A, B, C] = [`a=1; ${LAX}`, `b=x%2C%20y%3B%20z; ${LAX}`, `c=; Max-Age=0; ${LAX}`];
const overRpc = (_method, client) => client !== "GraphQL";

Deno.test("headers mean the same on every protocol", async (t) => {
  await using placements = await startPlacements();
  for (const [placement, place] of placements.all) {
    await t.step(placement, async (t) => {
      await t.step(
        "a handler reads the request's headers and cookies",
        () =>
          withEach(place, always, async (send, { name }) => {
            const headers = {
              "x-locale": "de-CH",
              "x-state-bin": "AP8B",
              "if-match": '"7"',
              "cookie": "a=1; b=x%2C%20y",
              "x-request-id": "the-request",
            };
            const names = [...Object.keys(headers), "x-absent"];
            const script = [
              ...names.map((name) => ["get", name.toUpperCase()]),
              ["cookie", "b"],
              ["cookie", "z"],
              ITEM,
            ];
            assert.deepEqual((await send(script, { headers })).items, [[
              ...Object.values(headers),
              null,
              "x, y",
              null,
            ]]);

            const [[all]] = (await send([["all"], ITEM])).items;
            assert.deepEqual(
              Object.keys(all).filter((name) => /^(tenon|sec-|grpc|connect|x-forwarded)/.test(name)),
              [],
            );
            assert.match(
              all["user-agent"] ?? "connect-es",
              { "GraphQL": /Deno/, "grpc-js": /grpc/ }[name] ?? /connect/,
            );
            assert.equal(all["accept-language"], name === "GraphQL" ? "*" : undefined);
            if (place.grpc) assert.ok([place.http, place.grpc].includes(`http://${all.host}`), all.host);
          }),
      );

      await t.step("it sees its deadline", () =>
        withEach(place, overRpc, async (send, { method }) => {
          const [[asked]] = (await send([["left"], ITEM], { timeoutMs: 20_000 })).items;
          assert.ok(asked > 0 && asked < 20_100, asked);
          const [[usual]] = (await send([["left"], ITEM])).items;
          assert.ok(streams(method) ? usual === null : usual > 20_100 && usual < 30_100, usual);
        }));

      await t.step(
        "it sets headers, trailers and cookies",
        () =>
          withEach(place, (...args) => !isSubscription(...args), async (send, { name }) => {
            // The second GraphQL request takes the direct path.
            for (let round = 0; round < 2; round++) {
              const { code, headers, trailers } = await send([...SETS, ITEM]);
              assert.deepEqual([code, headers.get("x-page"), headers.get("x-state-bin")], ["OK", "1, 2", "AP8B"]);
              assert.equal(trailers.get("x-cost"), "7");
              assert.equal(headers.has("x-cost"), name === "GraphQL");
              assert.deepEqual(headers.getSetCookie(), [A, B, C]);
              assert.equal(headers.get("cache-control"), "no-store");
              assert.deepEqual([headers.get("tenon-reply"), trailers.get("tenon-reply")], [null, null]);
            }
          }),
      );

      await t.step(
        "a failure keeps its headers, sets no cookie, and can delete one",
        () =>
          withEach(place, (...args) => !isSubscription(...args), async (send) => {
            for (const [ending, expected] of [["fail", "ABORTED"], ["throw", "INTERNAL"]]) {
              const { code, headers, trailers } = await send([...SETS, [ending]]);
              assert.deepEqual([code, headers.get("x-page"), trailers.get("x-cost")], [expected, "1, 2", "7"]);
              assert.deepEqual(headers.getSetCookie(), [C]);
            }
          }),
      );

      await t.step(
        "large headers leave a failure whole",
        () =>
          withEach(place, (...args) => overRpc(...args), async (send) => {
            const { message, headers } = await send([["set", "x-large", '"'.repeat(12_000)], ["fail"]]);
            assert.deepEqual([message, headers.get("x-large").length], ["As asked", 12_000]);
          }),
      );

      await t.step(
        "an empty stream has them too",
        () =>
          withEach(place, (...args) => streams(...args) && overRpc(...args), async (send) => {
            const { items, headers, trailers } = await send(SETS);
            assert.deepEqual([items, headers.get("x-page"), trailers.get("x-cost")], [[], "1, 2", "7"]);
            assert.deepEqual(headers.getSetCookie(), [A, B, C]);
          }),
      );

      await t.step(
        "a stream that has begun reads headers, sets trailers, and sends no cookie",
        () =>
          withEach(place, (...args) => streams(...args) && overRpc(...args), async (send) => {
            const late = [["get", "x-locale"], ["set", "x-late", "1"], ["setCookie", "late", "1"], [
              "deleteCookie",
              "c",
            ]];
            for (const ending of [[], [["fail"]]]) {
              const script = [["set", "x-early", "1"], ITEM, ...late, ITEM, ["trailer", "x-cost", "7"], ...ending];
              const { items, headers, trailers } = await send(script, { headers: { "x-locale": "fr" } });
              // grpc-js drops the items that it has not handed out when a failure arrives.
              if (ending.length === 0) assert.deepEqual(items, [[], ["fr"]]);
              assert.deepEqual([headers.get("x-early"), headers.get("x-late")], ["1", null]);
              assert.deepEqual([trailers.get("x-late"), trailers.get("x-cost")], ["1", "7"]);
              // connect-es adds a failure's headers to its trailers.
              assert.ok(["1", null].includes(trailers.get("x-early")));
              assert.deepEqual([...headers.getSetCookie(), ...trailers.getSetCookie()], []);
            }
            if (place.logs) assert.ok(place.logs.splice(0).some(({ message }) => /cookie was not sent/.test(message)));
          }),
      );

      await t.step("subscriptions and WebSockets get them in extensions", async () => {
        const options = { headers: { "x-locale": "fr" } };
        const script = [...SETS, ITEM, ["get", "x-locale"], ["set", "x-late", "1"], ITEM, ["fail"]];
        const page = { "x-page": "1, 2", "x-state-bin": "AP8B" };
        const senders = [place.clients.GraphQL, ...place.grpc ? [overSocket.bind(null, place)] : []];
        for (const send of senders) {
          const { items, results, response } = await send(Alpha.watch, script, options);
          assert.deepEqual(items, [[], ["fr"]]);
          assert.deepEqual(
            results.map(({ extensions }) => extensions?.headers),
            [page, undefined, { "x-late": "1", "x-cost": "7" }],
          );
          assert.deepEqual([response?.headers.get("set-cookie"), response?.headers.get("x-page")].filter(Boolean), []);
          const refused = await send(Alpha.watch, [...SETS, ["fail"]]);
          assert.deepEqual([refused.code, refused.headers.get("x-page")], ["ABORTED", "1, 2"]);
        }
        for (const ending of place.grpc ? [ITEM, ["fail"]] : []) {
          const { results } = await overSocket(place, Alpha.write, [...SETS, ending]);
          assert.deepEqual(results[0].extensions.headers, { ...page, "x-cost": "7" });
        }
      });

      await t.step("any text is a value", async () => {
        const odd = fc.constantFrom("\r\n", "\r\nSet-Cookie: evil=1", "\0", "\ud800", ";", ",", '"', " ", "\t", "é");
        const text = fc.array(fc.oneof(odd, fc.string({ unit: "binary" }))).map((parts) => parts.join(""));
        const names = Object.keys(place.clients).filter((name) => name !== "Connect GET");
        const property = fc.asyncProperty(text, fc.constantFrom(...names), async (value, name) => {
          const send = (script, options) => place.clients[name](Alpha.write, script, options);
          const { code, headers, trailers } = await send([
            ["set", "x-text", `<${value.replaceAll("%", "%25")}>`],
            ["trailer", "x-raw", value],
            ["setCookie", "text", value],
            ITEM,
          ]);
          assert.equal(code, "OK");
          assert.equal(decodeURIComponent(headers.get("x-text")), `<${value.toWellFormed()}>`);
          assert.match(trailers.get("x-raw"), /^[ -~]*$/);
          const [line, ...others] = headers.getSetCookie();
          assert.deepEqual([line.split("; ").slice(1).join("; "), others], [LAX, []]);
          const back = await send([["cookie", "text"], ITEM], { headers: { cookie: line.split(";")[0] } });
          assert.deepEqual(back.items, [[value.toWellFormed()]]);
        });
        await fc.assert(property, { seed: 18, numRuns: 30 });
      });
    });
  }
});
