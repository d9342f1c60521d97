import assert from "node:assert/strict";
import { once } from "node:events";
import http2 from "node:http2";
import { gzipSync } from "node:zlib";
import { codeName, envelope, pathOf, serveApp } from "../../support/clients.ts";
import { Alpha, alpha } from "../../support/probe.ts";

const LIMIT = 2048;
const READ = pathOf(Alpha.read);
const bytes = (text) => new TextEncoder().encode(text);
/** Field 1 claims nine bytes, and has one. */
const NOT_PROTOBUF = new Uint8Array([10, 9, 65]);
const LARGE = JSON.stringify({ text: "x".repeat(LIMIT * 50) });
const QUERY = JSON.stringify({ query: '{ read(text: "é") { text } }' });

Deno.test("a request that is odd or wrong gets its protocol's answer", async (t) => {
  await using app = await serveApp({ modules: [alpha()] }, { env: { TENON_MAX_BODY_BYTES: String(LIMIT) } });
  const post = (path, type, body, headers) =>
    fetch(app.http + path, { method: "POST", headers: { "content-type": type, ...headers }, body });

  /** The status, and the code or else the echoed text. */
  const summary = async (sent) => {
    const response = await sent;
    assert.ok(response.headers.get("x-request-id"));
    const text = await response.text();
    const body = response.headers.get("content-type").includes("json") ? JSON.parse(text) : {};
    const said = body.errors?.[0].extensions.code ?? body.code ?? body.data?.read.text ?? body.text;
    return [response.status, said].join(" ").trim();
  };
  const graphql = (body, { type = "application/json", path = "/graphql", ...headers } = {}) =>
    summary(post(path, type, body, headers));
  const graphqlStatus = async (...args) => /^(\d+) [A-Z_]+$/.exec(await graphql(...args))?.[1];
  const connect = (body, { type = "application/json", path = READ, ...headers } = {}) =>
    summary(post(path, type, body, headers));
  const get = (path) => summary(fetch(app.http + path));
  const connectStream = async (method, body, type = "application/connect+proto") => {
    const text = await (await post(pathOf(method), type, body)).text();
    return JSON.parse(text.slice(text.indexOf('{"error"'))).error.code;
  };
  const grpcWeb = async (body, { type = "application/grpc-web+proto", path = READ, ...headers } = {}) => {
    const response = await post(path, type, body, headers);
    const status = /grpc-status: ?(\d+)/.exec(await response.text())?.[1] ?? response.headers.get("grpc-status");
    return codeName(status) ?? response.status;
  };
  const grpc = async (body, { type = "application/grpc", path = READ, ...headers } = {}) => {
    const session = http2.connect(app.grpc);
    const stream = session.request({ ":method": "POST", ":path": path, "content-type": type, ...headers });
    const seen = {};
    for (const event of ["response", "trailers"]) stream.on(event, (headers) => Object.assign(seen, headers));
    await once(stream.end(body).resume(), "end").finally(() => session.destroy());
    assert.ok(seen["x-request-id"]);
    return codeName(seen["grpc-status"]) ?? seen[":status"];
  };

  const token = await app.issueToken({ id: "someone" });
  const gzip = { "content-encoding": "gzip" };
  const chunked = (text) => ReadableStream.from([bytes(text)]);
  const largeQuery = JSON.stringify({ query: "{ __typename }", variables: JSON.parse(LARGE) });
  const rows = [
    ["GraphQL: malformed JSON", () => graphqlStatus("{"), "400"],
    ["GraphQL: JSON that is no object", () => graphqlStatus("null"), "400"],
    ["GraphQL: a form", () => graphql(QUERY, { type: "text/plain" }), "415 INVALID_ARGUMENT"],
    ["GraphQL: a bad token", () => graphql(QUERY, { authorization: "Bearer x" }), "401 UNAUTHENTICATED"],
    ["GraphQL: too large", () => graphqlStatus(largeQuery), "413"],
    ["GraphQL: too large, in chunks", () => graphqlStatus(chunked(largeQuery)), "413"],
    ["GraphQL: gzip, which it does not read", () => graphqlStatus(gzipSync(QUERY), gzip), "415"],
    ["GraphQL: a byte order mark", () => graphql(`\uFEFF${QUERY}`), "200 é"],
    ["GraphQL: a charset", () => graphql(QUERY, { type: "application/json;charset=UTF-8" }), "200 é"],
    ["GraphQL: a type in capitals", () => graphql(QUERY, { type: 'Application/JSON; charset="utf-8"' }), "200 é"],
    ["GraphQL: lower-case bearer", () => graphql(QUERY, { authorization: `bearer  ${token}` }), "200 é"],
    ["GraphQL: a trailing slash", () => graphql(QUERY, { path: "/v1/graphql/?a=b" }), "200 é"],

    ["Connect: malformed JSON", () => connect("{"), "400 invalid_argument"],
    ["Connect: a field of the wrong type", () => connect('{"number":"many"}'), "400 invalid_argument"],
    ["Connect: malformed Protobuf", () => connect(NOT_PROTOBUF, { type: "application/proto" }), "400 invalid_argument"],
    ["Connect: malformed gzip", () => connect("{}", gzip), "400 invalid_argument"],
    ["Connect: truncated gzip", () => connect(gzipSync("{}").subarray(0, 12), gzip), "400 invalid_argument"],
    ["Connect: an unknown encoding", () => connect("{}", { "content-encoding": "zstd" }), "501 unimplemented"],
    ["Connect: a malformed timeout", () => connect("{}", { "connect-timeout-ms": "1s" }), "400 invalid_argument"],
    ["Connect: an unknown route", () => connect("{}", { path: `${READ}Nothing` }), "404 unimplemented"],
    ["Connect: the wrong content type", () => connect("{}", { type: "text/plain" }), "415"],
    ["Connect: a bad token", () => connect("{}", { authorization: "Bearer x" }), "401 unauthenticated"],
    ["Connect: another scheme", () => connect("{}", { authorization: `Basic ${token}` }), "401 unauthenticated"],
    ["Connect: too large", () => connect(LARGE), "429 resource_exhausted"],
    ["Connect: too large, in chunks", () => connect(chunked(LARGE)), "429 resource_exhausted"],
    ["Connect: too large after gzip", () => connect(gzipSync(LARGE), gzip), "429 resource_exhausted"],
    ["Connect: gzip", () => connect(gzipSync('{"text":"é"}'), gzip), "200 é"],
    ["Connect: a byte order mark", () => connect('\uFEFF{"text":"é"}'), "200 é"],
    ["Connect: a charset", () => connect('{"text":"é"}', { type: "application/json; charset=UTF-8" }), "200 é"],
    [
      "Connect: a quoted charset",
      () => connect('{"text":"é"}', { type: 'application/json ; charset="utf-8"' }),
      "200 é",
    ],
    ["Connect: another charset", () => connect("{}", { type: "application/json; charset=latin1" }), "415"],
    ["Connect: lower-case bearer", () => connect('{"text":"é"}', { authorization: `bearer ${token}` }), "200 é"],
    ["Connect: a trailing slash", () => connect('{"text":"é"}', { path: `${READ}/` }), "200 é"],
    ["Connect: unknown fields", () => connect('{"text":"é","later":{}}'), "200 é"],
    ["Connect: GET", () => get(`${READ}?encoding=json&message={"text":"é"}`), "200 é"],
    ["Connect: GET, not base64", () => get(`${READ}?encoding=proto&base64=1&message=*`), "400 invalid_argument"],
    ["Connect: GET of a command", () => get(`${pathOf(Alpha.write)}?encoding=json&message={}`), "405"],
    ["Connect: a malformed stream", () => connectStream(Alpha.upload, envelope(NOT_PROTOBUF)), "invalid_argument"],
    [
      "Connect: a stream cut short",
      () => connectStream(Alpha.upload, envelope([8, 1]).slice(0, 6)),
      "invalid_argument",
    ],
    ["Connect: a stream too large", () => connectStream(Alpha.upload, envelope(bytes(LARGE))), "resource_exhausted"],
    ["native gRPC on the web port", () => grpcWeb(envelope([]), { type: "application/grpc" }), "UNIMPLEMENTED"],

    ...Object.entries({ "gRPC-Web": grpcWeb, "gRPC": grpc }).flatMap(([name, send]) => [
      // gRPC's own table of status codes says INTERNAL for a request that cannot be parsed.
      [`${name}: malformed Protobuf`, () => send(envelope(NOT_PROTOBUF)), "INTERNAL"],
      [`${name}: no message`, () => send(new Uint8Array()), "UNIMPLEMENTED"],
      [`${name}: an unknown route`, () => send(envelope([]), { path: "/no.Such/Method" }), "UNIMPLEMENTED"],
      [`${name}: the wrong content type`, () => send(envelope([]), { type: "text/plain" }), 415],
      [`${name}: a bad token`, () => send(envelope([]), { authorization: "Bearer x" }), "UNAUTHENTICATED"],
      [`${name}: a malformed timeout`, () => send(envelope([]), { "grpc-timeout": "soon" }), "INVALID_ARGUMENT"],
      [`${name}: too large`, () => send(envelope(bytes(LARGE))), "RESOURCE_EXHAUSTED"],
      [
        `${name}: too large after gzip`,
        () => send(envelope(gzipSync(LARGE), 1), { "grpc-encoding": "gzip" }),
        "RESOURCE_EXHAUSTED",
      ],
      [`${name}: unknown fields`, () => send(envelope([120, 1])), "OK"],
      [`${name}: lower-case bearer`, () => send(envelope([]), { authorization: `bearer ${token}` }), "OK"],
    ]),
  ];
  for (const [name, send, expected] of rows) await t.step(name, async () => assert.equal(await send(), expected));

  await t.step("a Host that is no host is refused, and cannot choose the route", async () => {
    const { hostname, port } = new URL(app.http);
    for (const host of ["a b", "[", "a:99999", "a/health/live?"]) {
      using connection = await Deno.connect({ hostname, port: Number(port) });
      await connection.write(bytes(
        `GET ${READ}?encoding=json&message={} HTTP/1.1\r\nHost: ${host}\r\nOrigin: http://b\r\nConnection: close\r\n\r\n`,
      ));
      assert.match(await new Response(connection.readable).text(), /^HTTP\/1.1 400/, host);
    }
  });

  await t.step("refusals name what would be accepted, and reads are kept out of shared caches", async () => {
    const header = async (name, sent) => (await (await sent).clone().text(), (await sent).headers.get(name));
    assert.equal(await header("allow", fetch(app.http + pathOf(Alpha.write))), "POST");
    for (const path of [READ, "/graphql"]) {
      const refused = post(path, "application/json", "{}", { authorization: "Bearer x" });
      assert.match(await header("www-authenticate", refused), /^Bearer/);
    }
    for (const path of [`${READ}?encoding=json&message={}`, "/graphql?query={__typename}"]) {
      assert.equal(await header("cache-control", fetch(app.http + path)), "private, no-cache");
    }
  });

  await t.step("none of it was logged as the server's fault", () => {
    assert.deepEqual(app.logs.filter(({ level }) => level === "error"), []);
  });
});
