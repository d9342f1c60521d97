import * as fc from "fast-check";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { toImage } from "../../src/modules/catalog/image.ts";
import { catalog } from "../../src/modules/catalog/module.ts";
import { openRequest, problemOf } from "../gateway/routes/rig.ts";
import { listening, split } from "../split/topologies.ts";
import { until, valueOf } from "../support/apps.ts";
import { testOnBothDatabases, testWith } from "../support/servers.ts";
import { bytesOf, imageForm, JPEG, png } from "./images.ts";
import { addProduct, ADMIN, Catalog, NO_PRODUCT, PRODUCTION, violationsOf } from "./shop.ts";

const LIMIT = 10 * 2 ** 20;
/** Storing or reading the largest image is seconds of work, which a busy machine stretches past the usual limits. */
const PATIENT = { TENON_TIMEOUT: "10m", TENON_BODY_TIMEOUT: "10m" };
const SCRIPT = "<script>alert(1)</script>";
/** As a camera's file, it has a small JPEG among its metadata. */
const WITH_THUMBNAIL = bytesOf([0xff, 0xd8, 0xff, 0xe1, JPEG.length + 2 >> 8, JPEG.length + 2], JPEG, JPEG.subarray(2));

Deno.test("an image is known by its content, and only when it is whole", async () => {
  for (const [type, file] of [["image/png", png()], ["image/jpeg", JPEG], ["image/jpeg", WITH_THUMBNAIL]]) {
    assert.equal(valueOf(await toImage(file)).type, type);
    assert.equal(valueOf(await toImage(bytesOf(file, "a motion photo's video", [0xff, 0xda]))).type, type);
    for (let size = 0; size < file.length; size++) assert.ok(!(await toImage(file.slice(0, size))).ok, `${size} bytes`);
  }
});

Deno.test("anything behind a format's first bytes is refused, and throws nothing", async () => {
  const starts = [png().slice(0, 16), JPEG.slice(0, 3), "GIF89a", "RIFF\0\0\0\0WEBPVP8X", "\0\0\0\x10ftypavif\0\0\0\0"];
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(...starts), fc.uint8Array({ maxLength: 64, size: "max" }), async (start, rest) => {
      return !(await toImage(bytesOf(start, rest))).ok;
    }),
    { seed: 1, numRuns: 1000 },
  );
});

testOnBothDatabases("a product's image", async (database, t) => {
  const application = { modules: [catalog] };
  const env = { ...PRODUCTION, ...PATIENT, TENON_TENANTS: "acme" };
  await using app = await listening(application, { database, env });
  const admin = { authorization: `Bearer ${await app.issueToken(ADMIN)}` };
  const { id } = await addProduct(app);
  const urlOf = (product) => `${app.http}/products/${product}/image`;
  const put = (body, headers, product = id) =>
    fetch(urlOf(product), { method: "PUT", body, headers: { ...admin, ...headers } });
  const get = (headers, method) => fetch(urlOf(id), { headers, method });
  const upload = async (bytes, path = "/graphql") =>
    await (await fetch(app.http + path, { method: "POST", headers: admin, body: imageForm(id, bytes) })).json();
  const assertImage = async (bytes, type = "image/png") => {
    const response = await get();
    assert.equal(response.headers.get("content-type"), type);
    assert.ok(Buffer.from(await response.bytes()).equals(bytes), "other bytes came back");
    return response.headers.get("etag");
  };

  await t.step("is missing at first", async () => assert.equal(await problemOf(get()), "404 IMAGE_NOT_FOUND"));

  await t.step("has the type of its content, and the ETag of its bytes", async () => {
    const etags = [];
    for (const [bytes, type] of [[png(), "image/png"], [JPEG, "image/jpeg"], [png(), "image/png"]]) {
      const { status, headers } = await put(bytes, { "content-type": "text/html" });
      etags.push(await assertImage(bytes, type));
      assert.deepEqual([status, headers.get("etag")], [204, etags.at(-1)]);
    }
    assert.deepEqual(etags.map((etag) => etag === etags[0]), [true, false, true]);
  });

  await t.step("answers HEAD and If-None-Match without reading the bytes", async () => {
    const etag = await assertImage(png());
    const rename = (from, to) => app.place.sql?.unsafe(`alter table catalog.product_images rename ${from} to ${to}`);
    await rename("bytes", "hidden");
    for (const method of ["GET", "HEAD"]) {
      for (const tags of [etag, `W/${etag}`, `"a,b", W/"c",${etag}`, "*"]) {
        const { status, headers } = await get({ "if-none-match": tags }, method);
        assert.deepEqual([status, headers.get("etag"), headers.get("cache-control")], [304, etag, "no-cache"], tags);
      }
    }
    const { status, headers } = await get({ "if-none-match": '"other", "*"' }, "HEAD");
    assert.deepEqual([status, ...["content-type", "content-length", "etag"].map((name) => headers.get(name))], [
      ...[200, "image/png", String(png().length), etag],
    ]);
    await rename("hidden", "bytes");
  });

  await t.step("stays when what comes is no image", async () => {
    const files = [
      undefined,
      SCRIPT,
      "<svg/>",
      "GIF89a\x01\0\x01\0\0\0\0;",
      png(0),
      png().slice(0, -1),
      imageForm(id, JPEG),
    ];
    for (
      const file of [...files, bytesOf(png().slice(0, 8), SCRIPT), bytesOf(JPEG.slice(0, 4), SCRIPT, [0xff, 0xd9])]
    ) {
      assert.equal(await problemOf(put(file)), "400 NOT_AN_IMAGE");
    }
    assert.equal((await upload(SCRIPT)).errors[0].extensions.reason, "NOT_AN_IMAGE");
    await assertImage(png());
  });

  await t.step("stays when an upload is cut, which keeps nobody waiting while it lasts", async () => {
    const ended = () =>
      app.logs.filter(({ message, outcome }) => /PUT/.test(message) && outcome === "CANCELLED").length;
    const openTransactions = () =>
      app.place.sql`select from pg_stat_activity where datname = current_database() and state = 'idle in transaction'`;
    const cuts = [
      [{ "content-length": JPEG.length + 1 }, JPEG],
      [
        { "transfer-encoding": "chunked", "idempotency-key": "k" },
        bytesOf(`${JPEG.length.toString(16)}\r\n`, JPEG, "\r\n"),
      ],
    ];
    for (const [index, [headers, sent]] of cuts.entries()) {
      {
        using request = await openRequest(app.http, `PUT /products/${id}/image`, { ...admin, ...headers });
        await request.write(sent);
        await assertImage(png());
        valueOf(await app.call(Catalog.updateProduct, { id, stock: index }, { caller: ADMIN }));
        if (database === "postgres") await until(async () => (await openTransactions()).length === 0);
      }
      await until(() => ended() > index);
      await assertImage(png());
    }
  });

  await t.step("comes as a file over GraphQL, in both versions", async () => {
    for (const [width, path] of [[2, "/graphql"], [3, "/v2/graphql"]]) {
      const { data } = await upload(png(width), path);
      assert.equal(await assertImage(png(width)), data.setProductImage.etag);
    }
  });

  await t.step("may have 10 MiB, and not one byte more", async () => {
    const [largest, tooLarge] = [png(1, LIMIT), png(1, LIMIT + 1)];
    assert.equal(largest.length, LIMIT);
    const { status, headers } = await put(largest);
    assert.equal(status, 204);
    assert.equal(await problemOf(put(tooLarge)), "413 BODY_TOO_LARGE");
    assert.equal(await problemOf(put(ReadableStream.from([tooLarge]))), "413 BODY_TOO_LARGE");
    assert.equal((await upload(tooLarge)).errors[0].extensions.reason, "BODY_TOO_LARGE");
    const direct = await app.call(Catalog.setProductImage, { id, image: tooLarge }, { caller: ADMIN });
    assert.deepEqual(violationsOf(direct), ["image MAX_LENGTH"]);
    await assertImage(largest);
    if (database === "postgres") assert.equal((await upload(largest)).data.setProductImage.etag, headers.get("etag"));
  });

  await t.step("belongs to its tenant", async () => {
    const acme = { "x-tenant": "acme" };
    const theirAdmin = { authorization: `Bearer ${await app.issueToken({ ...ADMIN, tenant: "acme" })}` };
    const theirs = (await addProduct(app, {}, "acme")).id;
    assert.equal((await put(JPEG, theirAdmin, theirs)).status, 204);
    assert.deepEqual(await (await fetch(urlOf(theirs), { headers: acme })).bytes(), JPEG);
    for (const response of [fetch(urlOf(theirs)), get(acme), put(JPEG, theirAdmin), put(JPEG, {}, theirs)]) {
      assert.equal(await problemOf(response), "404 PRODUCT_NOT_FOUND");
    }
  });

  await t.step("needs a product on sale", async () => {
    valueOf(await app.call(Catalog.deleteProduct, { id }, { caller: ADMIN }));
    const requests = [
      get(),
      get({ "if-none-match": "*" }),
      put(JPEG),
      fetch(urlOf(NO_PRODUCT)),
      put(JPEG, {}, NO_PRODUCT),
    ];
    for (const response of requests) assert.equal(await problemOf(response), "404 PRODUCT_NOT_FOUND");
    for (const response of [fetch(urlOf("saw")), put(JPEG, {}, "saw")]) {
      assert.equal(await problemOf(response), "400 VALIDATION_FAILED");
    }
  });

  assert.deepEqual(app.logs.filter(({ level }) => level === "error"), []);
});

testWith(["DATABASE_URL"], "the largest image passes a gateway in both ways", async () => {
  await using apps = await split({ modules: [catalog] }, "grpc", { database: "postgres", env: PATIENT });
  const { http, issueToken } = apps.gateway;
  const headers = { authorization: `Bearer ${await issueToken(ADMIN)}` };
  const { id } = await addProduct(apps.catalog);
  const url = `${http}/products/${id}/image`;
  const body = png(1, LIMIT);
  const { data } = await (await fetch(`${http}/graphql`, { method: "POST", headers, body: imageForm(id, body) }))
    .json();
  assert.equal((await fetch(url, { method: "PUT", headers, body })).headers.get("etag"), data.setProductImage.etag);
  assert.equal(await problemOf(fetch(url, { method: "PUT", headers, body: png(2, LIMIT + 1) })), "413 BODY_TOO_LARGE");
  assert.equal((await fetch(url, { method: "HEAD" })).headers.get("content-length"), String(LIMIT));
  assert.ok(Buffer.from(await (await fetch(url)).bytes()).equals(body));
});
