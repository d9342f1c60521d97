import { anyone, authenticated, behavior, route } from "@tenon/core";
import { Hono } from "hono";
import assert from "node:assert/strict";
import { until } from "../../support/apps.ts";
import { betaRows } from "../../support/probe.ts";
import { MB, megabytes, openRequest, problemOf, serveRoutes, sizeOf, testPlaced, textOf } from "./rig.ts";

const post = (path, handle, more) => route("POST", path, { access: anyone, handle, ...more });
const counting = async (request) => new Response(String(await sizeOf(request.body)));

testPlaced("a route reads its body in any way", async (placement, t) => {
  await using upstream = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, counting);
  const hono = new Hono().post("/hono", async (c) => c.json(await c.req.json()));
  await using app = await serveRoutes([
    post("/json", async (request) => Response.json(await request.json())),
    post(
      "/form",
      async (request) => Response.json([...await request.formData()].map(([name, it]) => [name, it.size ?? it])),
    ),
    post("/ways", async (request) => {
      const [bytes, buffer, blob] = await Promise.all(
        ["bytes", "arrayBuffer", "blob"].map((way) => request.clone()[way]()),
      );
      return Response.json([bytes.toHex(), buffer.byteLength, blob.type, await request.text()]);
    }),
    post("/echo", (request) => new Response(request.body), { maxBodyBytes: 20 * MB }),
    post("/onward", (request) => fetch(new Request(`http://127.0.0.1:${upstream.addr.port}`, request))),
    post("/hono", (request) => hono.fetch(request)),
    post("/count", counting, { maxBodyBytes: 20 * MB }),
    post("/twice", counting),
  ], {
    placement,
    env: { TENON_MAX_BODY_BYTES: "2000" },
    module: {
      behaviors: [behavior({
        name: "again",
        when: ({ name }) => name === "POST /twice",
        handle: (_params, _context, next) => next().then(() => next()),
      })],
    },
  });
  const form = (body, type = "multipart/form-data; boundary=b") =>
    app.send("POST /form", { body, headers: { "content-type": type } });

  await t.step("as JSON, which must be well formed", async () => {
    assert.equal(await textOf(app.send("POST /json", { body: '\uFEFF{"a":"é"}' })), '200 {"a":"é"}');
    for (const body of ["{", "", undefined, Uint8Array.of(34, 0xe9, 34)]) {
      assert.equal(await problemOf(app.send("POST /json", { body })), "400 MALFORMED_REQUEST");
    }
  });

  await t.step("as a form, which must be whole", async () => {
    const body = new FormData();
    body.set("a", "é");
    body.set("file", new File([new Uint8Array(300)], "x.bin"));
    assert.equal(await textOf(app.send("POST /form", { body })), '200 [["a","é"],["file",300]]');
    assert.equal(await textOf(form("a=1+2", "Application/X-WWW-Form-Urlencoded; charset=UTF-8")), '200 [["a","1 2"]]');
    const part = '--b\r\nContent-Disposition: form-data; name="a"\r\n\r\n1\r\n';
    assert.equal(await textOf(form(`${part}--b--\r\n`, 'Multipart/Form-Data; Boundary="b"')), '200 [["a","1"]]');
    for (
      const sent of [
        form(part + part),
        form("nonsense"),
        form(`${part}--b\r\nX: y\r\n\r\n1\r\n--b--`),
        form("{}", "application/json"),
        form(part, "multipart/form-data"),
      ]
    ) {
      assert.equal(await problemOf(sent), "400 MALFORMED_REQUEST");
    }
  });

  await t.step("as it was sent, and more than once through a clone", async () => {
    const response = await app.send("POST /ways", { body: "é\r\n", headers: { "content-type": "text/x-y" } });
    assert.deepEqual(await response.json(), ["c3a90d0a", 4, "text/x-y", "é\r\n"]);
  });

  await t.step("by handing it to a response, to fetch or to Hono", async () => {
    assert.equal(await textOf(app.send("POST /echo", { body: "ping" })), "200 ping");
    const echoed = await (await app.send("POST /echo", { body: megabytes(8) })).bytes();
    assert.deepEqual([echoed.length, echoed[0], echoed[3 * MB], echoed.at(-1)], [8 * MB, 0, 3, 7]);
    assert.equal(await textOf(app.send("POST /onward", { body: "12345" })), "200 5");
    assert.equal(await textOf(app.send("POST /hono", { body: "[1]" })), "200 [1]");
  });

  await t.step("under its own limit, or else the setting", async () => {
    assert.equal(await textOf(app.send("POST /count", { body: new Uint8Array(20 * MB) })), `200 ${20 * MB}`);
    assert.equal(await problemOf(app.send("POST /count", { body: megabytes(21) })), "413 BODY_TOO_LARGE");
    assert.equal(await textOf(app.send("POST /json", { body: "1".padEnd(2000) })), "200 1");
    assert.equal(await problemOf(app.send("POST /json", { body: "1".padEnd(2001) })), "413 BODY_TOO_LARGE");
  });

  await t.step("but a second run does not take what is left for the whole", async () => {
    assert.equal(await problemOf(app.send("POST /twice", { body: "12345" })), "500 INTERNAL");
  });
});

testPlaced("a route stores nothing unless it succeeds", async (placement, t) => {
  const started = new Set();
  await using app = await serveRoutes([
    post("/rows/{text}/{status}", async (request, { db, params: { text, status } }) => {
      await db.insert(betaRows).values({ text });
      started.add(text);
      await sizeOf(request.body).catch(() => {});
      return new Response("stored", { status: Number(status) });
    }, { maxBodyBytes: MB }),
    post("/private", counting, { access: authenticated, maxBodyBytes: 10 }),
  ], { placement, database: "postgres", env: { TENON_BODY_TIMEOUT: "400ms" } });
  const ended = (id) => until(() => app.host.logs.find(({ requestId, outcome }) => outcome && requestId === id));
  const begin = async (name, headers) => {
    const request = await openRequest(app.url, `POST /rows/${name}/200`, { ...headers, "x-request-id": name });
    await request.write(headers["content-length"] ? "abc" : "3\r\nabc\r\n");
    await until(() => started.has(name));
    return request;
  };

  await t.step("its own refusal", async () => {
    assert.equal(await textOf(app.send("POST /rows/kept/201", { body: "a" })), "201 stored");
    assert.equal(await textOf(app.send("POST /rows/refused/422", { body: "a" })), "422 stored");
  });

  await t.step("a body that is cut off, although the handler catches the error", async () => {
    for (
      const [name, headers] of [["sized", { "content-length": MB }], ["chunked", { "transfer-encoding": "chunked" }]]
    ) {
      (await begin(name, headers))[Symbol.dispose]();
      assert.equal((await ended(name)).outcome, "CANCELLED");
    }
  });

  await t.step("a body that stalls, but not one that keeps coming", async () => {
    using stalled = await begin("stalled", { "content-length": MB });
    using steady = await begin("steady", { "transfer-encoding": "chunked" });
    for (let count = 0; count < 12; count++) {
      await new Promise((resolve) => setTimeout(resolve, 50));
      await steady.write("1\r\nx\r\n");
    }
    await steady.write("0\r\n\r\n");
    assert.match(await steady.read(), /^HTTP\/1.1 200/);
    assert.match(await stalled.read(), /^HTTP\/1.1 408/);
    await ended("stalled");
  });

  await t.step("a body that grows too large", async () => {
    assert.equal(await problemOf(app.send("POST /rows/grown/200", { body: megabytes(2) })), "413 BODY_TOO_LARGE");
  });

  await t.step(
    "a declared length that is too large, which is refused after access and before the handler",
    async () => {
      assert.equal(
        await problemOf(app.send("POST /rows/declared/200", { body: new Uint8Array(MB + 1) })),
        "413 BODY_TOO_LARGE",
      );
      assert.ok(!started.has("declared"));
      assert.equal(await problemOf(app.send("POST /private", { body: "x".repeat(11) })), "401 TOKEN_MISSING");
    },
  );

  const rows = await app.host.place.sql`select text from beta.rows order by text`;
  assert.deepEqual(rows.map(({ text }) => text), ["kept", "steady"]);
}, ["DATABASE_URL"]);

testPlaced("an answer reaches a client that sends its whole body first", async (placement) => {
  await using app = await serveRoutes([
    post("/private", counting, { access: authenticated }),
    post("/small", counting),
    post("/streamed/{status}", (_request, { params }) => {
      const later = async function* () {
        yield await new Promise((resolve) => setTimeout(resolve, 20, "later"));
      };
      return new Response(ReadableStream.from(later()), { status: Number(params.status) });
    }, { maxBodyBytes: 99 * MB }),
    post("/unread", () => new Response("no", { status: 415 }), { maxBodyBytes: 99 * MB }),
    post("/half", async (request) => (await request.body.getReader().read(), new Response("enough")), {
      maxBodyBytes: 99 * MB,
    }),
  ], { placement });
  for (
    const [line, status] of [
      ["POST /private", 401],
      ["POST /small", 413],
      ["POST /streamed/403", 403],
      ["POST /streamed/202", 202],
      ["POST /unread", 415],
      ["POST /half", 200],
      [
        "PUT /half",
        405,
      ],
    ]
  ) {
    using request = await openRequest(app.url, line, { "content-length": 24 * MB });
    await request.write(new Uint8Array(24 * MB));
    assert.match(await request.read(), new RegExp(`^HTTP/1.1 ${status}`));
  }
});

Deno.test("bodies that are read whole count as arriving, and streamed ones do not", async () => {
  const whole = async (request) => new Response(String((await request.bytes()).length));
  await using app = await serveRoutes([
    post("/whole", whole, { maxBodyBytes: 9 * MB }),
    post("/streamed", counting, { maxBodyBytes: 9 * MB }),
  ], { env: { TENON_MAX_ARRIVING_BYTES: String(MB), TENON_MAX_BODY_BYTES: String(MB) } });
  const send = (path, body) => app.host.fetch(new Request(`http://localhost${path}`, { method: "POST", body }));
  const { readable, writable } = new TransformStream();
  const [first, writer] = [send("/whole", readable), writable.getWriter()];
  await writer.write(new Uint8Array(2 * MB));
  await writer.write(new Uint8Array(1));
  assert.equal(await problemOf(send("/whole", megabytes(1))), "503 OVERLOADED");
  assert.equal(await textOf(send("/whole", "small")), "200 5");
  assert.equal(await textOf(send("/streamed", megabytes(3))), `200 ${3 * MB}`);
  await writer.close();
  assert.equal(await textOf(first), `200 ${2 * MB + 1}`);
  assert.equal(await textOf(send("/whole", megabytes(1))), `200 ${MB}`);
});
