import assert from "node:assert/strict";
import { once } from "node:events";
import { gzipSync } from "node:zlib";
import { pathOf, serveApp } from "../../support/clients.ts";
import { Shapes, shapesApplication } from "../graphql/shapes.ts";

const LIMIT = 2048;

Deno.test("what clients in other languages send is read as they mean it, or refused", async (t) => {
  await using app = await serveApp(shapesApplication().application, { env: { TENON_MAX_BODY_BYTES: String(LIMIT) } });
  const post = async (path, body, headers) => {
    const request = { method: "POST", headers: { "content-type": "application/json", ...headers }, body };
    return await (await fetch(app.http + path, request)).json();
  };
  const mirror = (body, headers) => post(pathOf(Shapes.mirror), body, headers);

  await t.step("a 64-bit integer is never rounded", async () => {
    for (const field of ['"large": 9007199254740993', '"largeZigzag":-9007199254740993', '"huge":1.8e19']) {
      const url = `${app.http}${pathOf(Shapes.peek)}?encoding=json&message={${field}}`;
      for (const { message } of [await mirror(`{${field}}`), await (await fetch(url)).json()]) {
        assert.match(String(message), /send a string/, field);
      }
    }
    const exact = { large: "9007199254740993", fine: 1e300, document: { a: 1e20 }, text: ":9007199254740993" };
    assert.deepEqual(await mirror(JSON.stringify({ ...exact, huge: 9007199254740991, unknown: 1e20 })), {
      ...exact,
      huge: "9007199254740991",
    });
    assert.match((await mirror('{"text": 9007199254740993}')).message, /expected string/);
  });

  await t.step("an empty GraphQL parameter is one that is left out", async () => {
    const params = { query: "query Named { __typename }", operationName: "" };
    const expected = { data: { __typename: "Query" } };
    assert.deepEqual(await post("/graphql", JSON.stringify({ ...params, variables: "", extensions: "" })), expected);
    assert.deepEqual(await post("/graphql", JSON.stringify(params)), expected);

    const socket = new WebSocket(`${app.http}/graphql`, "graphql-transport-ws");
    const exchange = async (message) => {
      socket.send(JSON.stringify(message));
      return JSON.parse((await once(socket, "message"))[0].data).payload;
    };
    await once(socket, "open");
    await exchange({ type: "connection_init" });
    const answer = await exchange({ type: "subscribe", id: "1", payload: params });
    socket.close();
    await once(socket, "close");
    assert.deepEqual(answer, expected);
  });

  await t.step("a content type may end in a semicolon", async () => {
    for (const type of ["application/json;", "application/json; charset=utf-8;"]) {
      assert.deepEqual(await mirror('{"text":"é"}', { "content-type": type }), { text: "é" });
    }
  });

  await t.step("a request that is too large has one reason on every protocol", async () => {
    const large = { text: "x".repeat(LIMIT) };
    for (const [name, call] of app.remoteClients.filter(([name]) => name !== "GraphQL")) {
      assert.equal((await call(Shapes.mirror, large)).reason, "BODY_TOO_LARGE", name);
    }
    const packed = await mirror(gzipSync(JSON.stringify(large)), { "content-encoding": "gzip" });
    assert.equal(packed.details?.[0].debug.reason, "BODY_TOO_LARGE");
    assert.equal((await post("/graphql", JSON.stringify(large))).errors[0].extensions.reason, "BODY_TOO_LARGE");
  });
});
