import { toBinary, toJsonString } from "@bufbuild/protobuf";
import { role } from "@tenon/core";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import http2 from "node:http2";
import { RequestSchema } from "../../gen/probe/v1/probe_pb.ts";
import { until } from "../../support/apps.ts";
import { arbitraryMessage } from "../../support/arbitrary-messages.ts";
import { envelope, pathOf } from "../../support/clients.ts";
import { Alpha, alpha } from "../../support/probe.ts";
import { obey, rarely, startTwins, takeLogs } from "./twins.ts";

const application = {
  modules: [alpha({ read: { handle: obey }, write: { handle: obey }, writeMore: { access: role("admin") } })],
};
const env = { TENON_MAX_BODY_BYTES: "2048" };

const path = rarely(
  fc.constantFrom(Alpha.read, Alpha.write, Alpha.writeMore).map(pathOf),
  `${pathOf(Alpha.read)}/`,
  pathOf(Alpha.watch),
  "/probe.v1.AlphaService/Nope",
);
const text = rarely(fc.constantFrom("", "hello", "😀", "large", "fail", "throw"), "x".repeat(3000));
const message = fc.tuple(arbitraryMessage(RequestSchema), text).map(([message, text]) => ({ ...message, text }));
const spoiler = rarely(
  fc.constant((bytes) => bytes),
  (bytes) => bytes.slice(0, -1),
  (bytes) => new Uint8Array([...bytes, 0xff]),
  (bytes) => new Uint8Array([0xef, 0xbb, 0xbf, ...bytes]),
  (bytes) => new Uint8Array([...bytes, ...bytes]),
  (bytes) => bytes.map((byte, index) => index === 0 ? 1 : byte),
  () => new Uint8Array(),
);

async function authorization(twins) {
  const admin = `Bearer ${await twins.direct.issueToken({ id: "a", roles: ["admin"] })}`;
  return rarely(fc.constantFrom(undefined, admin, admin), "Bearer wrong");
}

Deno.test("the direct path answers any Connect request as the library does", async () => {
  await using twins = await startTwins(application, env);
  const headers = fc.record({
    "authorization": await authorization(twins),
    "content-type": rarely(
      fc.constantFrom("application/json", "application/proto"),
      "application/json; charset=UTF-8",
      "application/grpc-web",
      "text/plain",
    ),
    "accept-encoding": fc.constantFrom(undefined, "gzip, br", "br"),
    "content-encoding": rarely(fc.constant(undefined), "identity", "gzip", "zstd"),
    "connect-timeout-ms": rarely(fc.constantFrom(undefined, "60000"), "0", "soon", "-1"),
    "tenon-forwards": rarely(fc.constant(undefined), "1"),
  });
  await fc.assert(
    fc.asyncProperty(path, message, headers, spoiler, async (path, message, headers, spoil) => {
      const bytes = headers["content-type"] === "application/proto"
        ? toBinary(RequestSchema, message)
        : new TextEncoder().encode(toJsonString(RequestSchema, message));
      await twins.post(path, spoil(bytes), headers);
    }),
    { seed: 9, numRuns: 600 },
  );
  assert.ok(twins.taken > 100, `only ${twins.taken} requests took the direct path`);
});

Deno.test("the direct path answers a forwarded command, which declares no length, as the library does", async () => {
  await using twins = await startTwins(application, env);
  const headers = { "content-type": "application/proto", "content-length": undefined, "tenon-forwards": "1" };
  await fc.assert(
    fc.asyncProperty(path, message, spoiler, async (path, message, spoil) => {
      await twins.post(path, spoil(toBinary(RequestSchema, message)), headers);
    }),
    { seed: 9, numRuns: 300 },
  );
  assert.ok(twins.taken > 50, `only ${twins.taken} requests took the direct path`);
});

async function connect(app, cleanup) {
  const session = cleanup.adopt(http2.connect((await app.listen()).grpc), (session) => session.destroy());
  await once(session, "connect");
  return session;
}

function exchange(session, headers, pieces) {
  return new Promise((resolve) => {
    const given = Object.entries(headers).filter(([, value]) => value !== undefined);
    const stream = session.request({ ":method": "POST", "x-request-id": "the-request", ...Object.fromEntries(given) });
    const answer = { body: "" };
    const plain = (headers) => Object.fromEntries(Object.entries(headers).filter(([name]) => name !== "date"));
    stream.on("response", (headers) => answer.headers = plain(headers))
      .on("trailers", (trailers) => answer.trailers = plain(trailers))
      .on("data", (chunk) => answer.body += chunk.toString("hex"))
      .on("error", () => resolve({ reset: stream.rstCode }))
      .on("end", () => (stream.close(), resolve(answer)));
    const [first, second] = pieces.map((piece) => Buffer.from(piece));
    if (second) stream.write(first, () => stream.end(second));
    else stream.end(first);
  });
}

Deno.test("the direct path answers any gRPC request as the library does", async () => {
  await using cleanup = new AsyncDisposableStack();
  const twins = cleanup.use(await startTwins(application, env));
  const sessions = [await connect(twins.direct, cleanup), await connect(twins.stock, cleanup)];
  // Only the library's path writes through this class.
  const { prototype } = http2.Http2ServerResponse;
  const { writeHead } = prototype;
  let adapted = 0;
  prototype.writeHead = function (...args) {
    adapted++;
    return writeHead.apply(this, args);
  };
  cleanup.defer(() => prototype.writeHead = writeHead);
  const headers = fc.record({
    ":path": path,
    "authorization": await authorization(twins),
    "content-type": rarely(
      fc.constantFrom("application/grpc", "application/grpc+proto"),
      "application/grpc+json",
      "a/b",
    ),
    "grpc-accept-encoding": fc.constantFrom(undefined, "identity,deflate,gzip", "identity"),
    "grpc-encoding": rarely(fc.constant(undefined), "identity", "gzip", "zstd"),
    "grpc-timeout": rarely(fc.constantFrom(undefined, "60S"), "soon"),
  });
  let taken = 0;
  await fc.assert(
    fc.asyncProperty(headers, message, spoiler, rarely(fc.constant(0), 3, 6), async (headers, message, spoil, cut) => {
      const bytes = spoil(envelope(toBinary(RequestSchema, message)));
      const pieces = cut ? [bytes.slice(0, cut), bytes.slice(cut)] : [bytes];
      adapted = 0;
      const actual = await exchange(sessions[0], headers, pieces);
      if (adapted === 0 && actual.trailers) taken++;
      assert.deepEqual(actual, await exchange(sessions[1], headers, pieces));
      assert.deepEqual(takeLogs(twins.direct), takeLogs(twins.stock));
    }),
    { seed: 9, numRuns: 300 },
  );
  assert.ok(taken > 50, `only ${taken} requests took the direct path`);
});

Deno.test("a client that leaves cancels its call on every direct path", async () => {
  let started = 0;
  const handle = ({ text }, { signal }) => text ? (started++, once(signal, "abort")) : obey({});
  await using cleanup = new AsyncDisposableStack();
  const { direct: app } = cleanup.use(await startTwins({ modules: [alpha({ read: { handle } })] }));
  const { http } = await app.listen();
  const session = await connect(app, cleanup);
  const post = (path, body, signal) =>
    fetch(http + path, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify(body),
      signal,
    }).then((response) => response.text(), () => {});
  const query = "query ($text: String) { read(text: $text) { text } }";
  for (let call = 0; call < 2; call++) await post("/graphql", { query });
  const calls = [
    (signal) => post("/graphql", { query, variables: { text: "wait" } }, signal),
    (signal) => post(pathOf(Alpha.read), { text: "wait" }, signal),
    (signal) =>
      session.request({ ":method": "POST", ":path": pathOf(Alpha.read), "content-type": "application/grpc" }, {
        signal,
      })
        .on("error", () => {}).end(envelope([10, 1, 65])),
  ];
  for (const [index, call] of calls.entries()) {
    takeLogs(app);
    const leaving = new AbortController();
    call(leaving.signal);
    await until(() => started > index);
    leaving.abort();
    assert.equal((await until(() => app.logs.find(({ outcome }) => outcome))).outcome, "CANCELLED");
  }
});
