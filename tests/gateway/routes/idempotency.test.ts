import { anyone, route } from "@tenon/core";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { BodyDigest } from "../../../src/mediator/features/idempotency/body-digest.ts";
import { betaRows } from "../../support/probe.ts";
import { testWith } from "../../support/servers.ts";
import { MB, megabytes, problemOf, serveRoutes, sizeOf, testPlaced, textOf } from "./rig.ts";

const REUSED = "400 IDEMPOTENCY_KEY_REUSED";

testPlaced("a route runs once for each key", async (placement, t) => {
  let runs = 0;
  const counted = (read, init) => ({
    access: anyone,
    maxBodyBytes: 9 * MB,
    handle: async (request) => new Response(`${await read(request)} in run ${++runs}`, init),
  });
  await using app = await serveRoutes([
    route(
      "POST",
      "/a/{id}",
      counted((request) => sizeOf(request.body), { status: 201, headers: { "set-cookie": "s=1", "x-own": "1" } }),
    ),
    route("PUT", "/a/{id}", counted(() => "unread")),
    route("POST", "/form", counted(async (request) => (await request.formData()).get("name"))),
    route("POST", "/header", counted((request) => request.headers.get("x-plan"))),
    route("POST", "/refused", counted(() => "refused", { status: 409 })),
    route("POST", "/echo", { access: anyone, handle: (request) => new Response(request.body) }),
    route("DELETE", "/required", {
      access: anyone,
      idempotency: { required: true },
      handle: () => new Response(null, { status: 204 }),
    }),
  ], { placement });
  const send = (key, line, body, headers) => app.send(line, { body, headers: { "idempotency-key": key, ...headers } });

  await t.step("and a copy gets the first response, without its cookie", async () => {
    const [first, copy] = [await send("a", "POST /a/1", "abc"), await send("a", "POST /a/1", "abc")];
    assert.deepEqual([await textOf(first), await textOf(copy)], ["201 3 in run 1", "201 3 in run 1"]);
    assert.deepEqual([first, copy].map(({ headers }) => [headers.get("set-cookie"), headers.get("x-own")]), [[
      "s=1",
      "1",
    ], [null, "1"]]);
    for (const _ of [1, 2]) assert.equal(await textOf(send("echo", "POST /echo", "ping")), "200 ping");
    for (const _ of [1, 2]) assert.equal(await textOf(send("none", "DELETE /required")), "204 ");
    assert.equal(await problemOf(app.send("DELETE /required")), "400 IDEMPOTENCY_KEY_MISSING");
  });

  await t.step("another method, path, query or body is refused", async () => {
    for (
      const [line, body] of [["PUT /a/1", "abc"], ["POST /a/2", "abc"], ["POST /a/1?x", "abc"], ["POST /a/1", "abd"]]
    ) {
      assert.equal(await problemOf(send("a", line, body)), REUSED, line);
    }
  });

  await t.step("a large body counts to its last byte, also where the handler has not read it", async () => {
    const bytes = await new Response(megabytes(3)).bytes();
    const racing = await Promise.all([megabytes(3), bytes].map((body) => textOf(send("large", "PUT /a/1", body))));
    assert.deepEqual(racing, ["200 unread in run 2", "200 unread in run 2"]);
    assert.equal(await problemOf(send("large", "PUT /a/1", bytes.fill(9, -1))), REUSED);
  });

  await t.step("a form matches with another boundary", async () => {
    const form = (boundary, name) =>
      send(
        "form",
        "POST /form",
        `--${boundary}\r\nContent-Disposition: form-data; name="name"\r\n\r\n${name}\r\n--${boundary}--`,
        {
          "content-type": `multipart/form-data; boundary=${boundary}`,
        },
      );
    for (const boundary of ["one", "another"]) assert.equal(await textOf(form(boundary, "Ann")), "200 Ann in run 3");
    assert.equal(await problemOf(form("one", "Bob")), REUSED);
  });

  await t.step("a header counts if the handler has read it", async () => {
    for (const other of ["1", "2"]) {
      assert.equal(
        await textOf(send("h", "POST /header", "", { "x-plan": "gold", "x-other": other })),
        "200 gold in run 4",
      );
    }
    assert.equal(await problemOf(send("h", "POST /header", "", { "x-plan": "tin" })), REUSED);
  });

  await t.step("a refusal is not remembered", async () => {
    for (const run of [5, 6]) assert.equal(await textOf(send("r", "POST /refused")), `409 refused in run ${run}`);
  });
});

testWith(["DATABASE_URL"], "a route's response is stored with its work, or neither is", async () => {
  const handle = async (_request, { db, params: { size } }) => {
    await db.insert(betaRows).values({ text: size });
    if (size === "events") {
      return new Response(new ReadableStream(), { headers: { "content-type": "text/event-stream" } });
    }
    return new Response(megabytes(Number(size)));
  };
  await using app = await serveRoutes([route("POST", "/{size}", { access: anyone, handle })], { database: "postgres" });
  const send = (size) => app.send(`POST /${size}`, { headers: { "idempotency-key": size } });
  for (const _ of [1, 2]) assert.equal(await sizeOf((await send("1")).body), MB);
  for (const size of ["2", "events"]) assert.equal(await problemOf(send(size)), "400 IDEMPOTENCY_UNSUPPORTED");
  assert.deepEqual([...await app.host.place.sql`select text from beta.rows`], [{ text: "1" }]);
});

testWith(["DATABASE_URL"], "a module with only routes and no tables keeps its keys on the server", async () => {
  const handlers = [route("POST", "/a", { access: anyone, handle: () => new Response("a") })];
  await using app = await serveRoutes(handlers, { database: "postgres", module: { migrations: undefined } });
  assert.equal(await textOf(app.send("POST /a", { headers: { "idempotency-key": "k" } })), "200 a");
  assert.equal((await app.host.place.sql`select from tenon.idempotency`).length, 1);
});

Deno.test("a body's digest depends on its parts, and not on its chunks or its boundary", async () => {
  const digestOf = async (parts, boundary, size) => {
    const bytes = new TextEncoder().encode(`--${boundary}${parts.join(`\r\n--${boundary}`)}`);
    const digest = new BodyDigest(boundary);
    for (let at = 0; at < bytes.length; at += size) await digest.add(bytes.subarray(at, at + size));
    return await digest.end("key");
  };
  const parts = fc.array(fc.string({ unit: fc.constantFrom("\r", "\n", "-", "\r\n--", "a") }), {
    minLength: 1,
    maxLength: 3,
  });
  await fc.assert(
    fc.asyncProperty(parts, parts, fc.integer({ min: 1, max: 20 }), async (one, other, size) => {
      const digest = await digestOf(one, "x", size);
      assert.equal(await digestOf(one, "longer", 1000), digest);
      assert.equal(await digestOf(other, "x", size) === digest, JSON.stringify(one) === JSON.stringify(other));
    }),
    { seed: 18, examples: [[["a", "a"], ["aa", ""], 1]] },
  );
  const large = ["a".repeat(200_000)];
  assert.equal(await digestOf(large, "x", 65_536), await digestOf(large, "x", 9999));
  assert.notEqual(await digestOf(large, "x", 9999), await digestOf([`b${large[0].slice(1)}`], "x", 9999));
});
