import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import grpc from "@grpc/grpc-js";
import { anyone, authenticated, authenticator, join, ok, upstream } from "@tenon/core";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Authors } from "../../gen/library/v1/authors_pb.ts";
import { BookSchema, Library } from "../../gen/library/v1/library_pb.ts";
import { AlphaService, BetaService, RequestSchema, ResponseSchema } from "../../gen/probe/v1/probe_pb.ts";
import { listening, secret } from "../../split/topologies.ts";
import { startApp, valueOf } from "../../support/apps.ts";
import { pathOf } from "../../support/clients.ts";
import { startGrpcio, testWithGrpcio } from "../../support/grpcio.ts";
import { connectMcp } from "../../support/mcp-client.ts";
import { Alpha, Beta, beta } from "../../support/probe.ts";
import { send } from "../../support/rest.ts";
import { clientsOf, overSocket, streams, withEach } from "./rig.ts";

/** It answers with the metadata that it got, bytes in hex, and sends the `headers` and `trailers` that it is told to. */
const ECHO = `
import itertools, json
calls = itertools.count(1)

def seen(context):
    found = {}
    for name, value in context.invocation_metadata():
        found.setdefault(name, []).append(value.hex() if name.endswith("-bin") else value)
    return json.dumps(found)

def Write(request, context):
    script = json.loads(request.text or "{}")
    pairs = lambda part: [(n, bytes.fromhex(v) if n.endswith("-bin") else v) for n, v in script.get(part, [])]
    context.send_initial_metadata(pairs("headers"))
    context.set_trailing_metadata(pairs("trailers"))
    if script.get("fail"): context.abort(grpc.StatusCode.ABORTED, "No")
    return {"text": seen(context), "number": next(calls)}

Read = WriteMore = Write
def Watch(request, context): yield Write(request, context)
def Upload(requests, context): return Write(next(requests), context)
def GetBook(request, context): return {"authorId": "a"}
def BatchGetAuthors(request, context): return {"authors": [{"id": "a", "name": seen(context)}]}
`;
const TRACE = { traceparent: `00-${"a".repeat(32)}-${"b".repeat(16)}-01`, tracestate: "vendor=1,other=2" };
const KEY = "fixed-secret";
const inAlpha = (method) => method.parent === AlphaService;
const byKey = (key) => key === "good" ? ok({ id: "ann" }) : undefined;
const authenticators = [{ header: "X-Own-Key" }, { cookie: "session" }]
  .map((place) => authenticator({ ...place, authenticate: byKey }));

/** A call of grpc-js, which keeps the values of a `-bin` name apart, and sends those of any name so. */
function callWithMetadata(url, entries, script) {
  const client = new grpc.Client(new URL(url).host, grpc.credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
  const metadata = new grpc.Metadata();
  for (const [name, value] of entries) metadata.add(name, value);
  const outcome = {};
  return new Promise((resolve) =>
    client.makeUnaryRequest(
      pathOf(Alpha.write),
      (request) => Buffer.from(toBinary(RequestSchema, create(RequestSchema, request))),
      (bytes) => JSON.parse(fromBinary(ResponseSchema, bytes).text),
      { text: JSON.stringify(script) },
      metadata,
      (_error, seen) => outcome.seen = seen,
    ).on("metadata", (headers) => outcome.headers = headers)
      .on("status", ({ metadata: trailers }) => resolve(Object.assign(outcome, { trailers })))
  ).finally(() => client.close());
}

testWithGrpcio("an existing service's metadata", async (t) => {
  await using cleanup = new AsyncDisposableStack();
  const { url } = cleanup.use(await startGrpcio([AlphaService, Library, Authors], ECHO));
  const options = { name: "alpha", url, defaults: { access: anyone, graphql: true, mcp: true } };
  const application = {
    authenticators,
    modules: [upstream([AlphaService, Library, Authors], {
      ...options,
      forwardHeaders: ["X-*", "Accept-Language", "authorization"],
      headers: { "X-Api-Key": KEY },
      returnHeaders: ["X-*", "ETag"],
      methods: { read: { http: { get: "/read" } }, writeMore: { access: authenticated } },
      graphql: { joins: [join(BookSchema, "author", { via: Authors.method.batchGetAuthors, key: "authorId" })] },
    })],
  };
  const env = { JWT_SECRET: secret(), TENON_SERVICE_SECRET: secret() };
  const start = async (own) => {
    const place = cleanup.use(await listening(application, { env: { ...env, ...own } }));
    return Object.assign(place, { clients: clientsOf(place, cleanup) });
  };
  const local = await start();
  const behind = (address) => start({ TENON_MODULES: "none", TENON_REMOTE_ALPHA: address });
  const places = {
    "local": local,
    "behind Connect": await behind(local.http),
    "behind gRPC": await behind(local.urls.grpc),
  };

  for (const [where, place] of Object.entries(places)) {
    await t.step(`${where}: named headers reach it, from every protocol`, async () => {
      const headers = {
        ...TRACE,
        "accept-language": "fr, en;q=0.5",
        "authorization": "its.own.token",
        "x-trace-bin": "AP8=",
        "x-api-key": "the client's",
        "x-own-key": "good",
        "x-forwarded-host": "shop.example",
        "other": "1",
      };
      const check = (found) => {
        const { "x-request-id": _id, "user-agent": _agent, traceparent, ...rest } = found;
        assert.equal(traceparent[0].slice(0, 35), TRACE.traceparent.slice(0, 35));
        assert.deepEqual(rest, {
          "accept-language": ["fr, en;q=0.5"],
          "authorization": ["its.own.token"],
          "x-trace-bin": ["00ff"],
          "x-api-key": [KEY],
          "tracestate": [TRACE.tracestate],
        });
      };
      await withEach(place, inAlpha, async (call) => check((await call({}, { headers })).items[0]));
      check(JSON.parse((await (await send(place.http, "GET /read", undefined, headers)).json()).text));
      await using mcp = await connectMcp(place.http, { headers });
      check(JSON.parse((await mcp.use("read", {})).value.text));
      const { data } = await place.graphql('{ getBook(id: "") { author { name } } }', { headers });
      check(JSON.parse(data.getBook.author.name));
      check((await overSocket(place, Alpha.watch, {}, { headers: TRACE, connectionParams: headers })).items[0]);
      const both = { headers: { "x-user": "proxy" }, connectionParams: { "X-User": "page" } };
      assert.deepEqual((await overSocket(place, Alpha.read, {}, both)).items[0]["x-user"], ["proxy"]);
    });

    await t.step(`${where}: named headers and trailers come back, also with a failure`, async () => {
      const script = {
        headers: [["x-head", "1"], ["x-both", "h"], ["etag", "e"], ["other", "1"], ["x-api-key", KEY]],
        trailers: [["x-tail-bin", "00ff"], ["x-both", "t"], ["x-own-key", "1"], ["x-large", "a".repeat(7000)]],
      };
      for (const fail of [false, true]) {
        await withEach(place, inAlpha, async (call, { name, method }) => {
          const { code, headers, trailers } = await call({ ...script, fail });
          assert.equal(code, fail ? "ABORTED" : "OK");
          assert.deepEqual([headers.get("x-head"), headers.get("etag")], ["1", "e"]);
          for (const part of [headers, trailers]) {
            assert.deepEqual(["other", "x-api-key", "x-own-key", "x-large"].filter((name) => part.has(name)), []);
          }
          // A subscription that ends well has no last event to carry them.
          if (name === "GraphQL" && streams(method) && !fail) return;
          assert.match(trailers.get("x-tail-bin"), /^AP8=?$/);
          // grpc-js shows the headers that a stream has set apart from its failure.
          const merged = (fail && !(name === "grpc-js" && streams(method))) || name === "GraphQL";
          if (merged) assert.deepEqual(trailers.get("x-both").split(", ").sort(), ["h", "t"]);
          else assert.deepEqual([headers.get("x-both"), trailers.get("x-both")], ["h", "t"]);
        });
        const text = encodeURIComponent(JSON.stringify({ ...script, fail }));
        const response = await send(place.http, `GET /read?text=${text.replace("a".repeat(7000), "")}`);
        await response.body.cancel();
        assert.deepEqual([response.ok, response.headers.get("x-head")], [!fail, "1"]);
        assert.match(response.headers.get("x-tail-bin"), /^AP8=?$/);
      }
      assert.ok(local.logs.some(({ names }) => names === "x-large"));
    });

    await t.step(`${where}: repeated values stay apart`, async () => {
      const bytes = [Buffer.from([0]), Buffer.from([255, 1])];
      const sent = [["x-tag", "a, b"], ["x-tag", "c"], ...bytes.map((value) => ["x-id-bin", value])];
      const back = [["x-id-bin", "00"], ["x-id-bin", "ff01"]];
      const { seen, headers, trailers } = await callWithMetadata(place.grpc, sent, { headers: back, trailers: back });
      assert.deepEqual([seen["x-tag"], seen["x-id-bin"]], [["a, b", "c"], ["00", "ff01"]]);
      assert.deepEqual([headers.get("x-id-bin"), trailers.get("x-id-bin")], [bytes, bytes]);
    });

    await t.step(`${where}: its own tokens pass, and name no caller`, async () => {
      const ask = (field, headers) => place.graphql(`mutation { ${field}(input: {}) { text } }`, { headers });
      for (const authorization of ["Bearer its-own", "Basic YTpi", "bare"]) {
        assert.deepEqual(JSON.parse((await ask("write", { authorization })).data.write.text).authorization, [
          authorization,
        ]);
        assert.equal((await ask("writeMore", { authorization })).errors[0].extensions.reason, "TOKEN_INVALID");
        assert.ok((await ask("writeMore", { authorization, cookie: "session=good" })).data.writeMore);
      }
      assert.equal((await ask("write", { "authorization": "bare", "x-own-key": "bad" })).status, 401);
    });
  }

  const seenBy = async (more, headers) => {
    await using app = await startApp({ authenticators, modules: [upstream(AlphaService, { ...options, ...more })] });
    headers = { authorization: `Bearer ${await app.issueToken({ id: "ann" })}`, ...headers };
    const { data, errors } = await app.graphql("{ read { text } }", { headers });
    if (errors) return errors[0].extensions.reason;
    const { "x-request-id": _id, "user-agent": _agent, ...rest } = JSON.parse(data.read.text);
    return rest;
  };

  await t.step("a wildcard passes no credential, and nothing of the protocol", async () => {
    const own = { "x-own-key": "good", "cookie": "session=good; theme=dark", "tenon-note": "1", "te": "trailers" };
    const odd = { "grpc-foo": "1", "odd!": "1", "city": "K\xc3\xb6ln" };
    assert.deepEqual(await seenBy({ forwardHeaders: ["*"] }, { ...own, ...odd }), { city: ["K%C3%B6ln"] });
    assert.deepEqual(await seenBy({}, own), {});
    assert.deepEqual(await seenBy({ forwardHeaders: ["Cookie", "x-own-key"] }, own), {
      "cookie": ["theme=dark"],
      "x-own-key": ["good"],
    });
    assert.equal(await seenBy({ forwardHeaders: ["*"] }, { authorization: "Bearer its-own" }), "TOKEN_INVALID");
    assert.equal(await seenBy({ forwardHeaders: ["*"] }, { "id-bin": "no base64!" }), "HEADER_MALFORMED");
    const fixed = { forwardToken: true, forwardHeaders: ["authorization"], headers: { Authorization: KEY } };
    assert.deepEqual(await seenBy(fixed), { authorization: [KEY] });
    assert.ok(!JSON.stringify(local.logs).includes(KEY));
  });

  await t.step("forwarded headers are in the cache's key, and returned ones in its answer", async () => {
    const cached = { forwardHeaders: ["x-*"], returnHeaders: ["etag"], methods: { read: { cache: { ttl: "1m" } } } };
    await using app = await startApp({ modules: [upstream(AlphaService, { ...options, ...cached })] });
    const numbers = [];
    const variables = { text: JSON.stringify({ headers: [["etag", "e"]] }) };
    for (const headers of [{}, { "x-a": "1" }, { "x-a": "2" }, { "x-b": "1" }, { "x-a": "1", "other": "1" }, TRACE]) {
      const answer = await app.graphql("query($text: String) { read(text: $text) { number } }", { headers, variables });
      assert.equal(answer.headers.get("etag"), "e");
      numbers.push(answer.data.read.number);
    }
    assert.deepEqual(numbers.map((number) => number - numbers[0]), [0, 1, 2, 3, 1, 0]);
  });

  await t.step("a module's call forwards what it gives, and the trace", async () => {
    const handle = (_request, { call }) => call(Alpha.read, {}, { headers: { "X-Given": "1", "other": "1" } });
    const modules = [...application.modules, { ...beta({ look: { handle, graphql: true } }), dependsOn: ["alpha"] }];
    await using host = await listening({ modules }, { env });
    for (const own of [{}, { TENON_MODULES: "beta", TENON_REMOTE_ALPHA: host.http }]) {
      await using app = await startApp({ modules }, { env: { ...env, ...own } });
      const { data } = await app.graphql("{ look { text } }", { headers: { ...TRACE, "x-client": "1" } });
      const seen = JSON.parse(data.look.text);
      assert.deepEqual([seen["x-given"], seen["x-client"], seen.other], [["1"], undefined, undefined]);
      assert.deepEqual(seen.tracestate, [TRACE.tracestate]);
    }
  });
});

Deno.test("a Connect service's headers, trailers and cookies come back", async () => {
  const handle = ({ text }, { headers, responseHeaders, responseTrailers, cookies }) => {
    responseHeaders.set("x-head", "1");
    responseTrailers.set("x-tail", "2");
    for (const name of ["session", "theme"]) cookies.set(name, "1");
    return ok({ text: text && headers.get(text) });
  };
  await using service = await listening({ modules: [beta({ look: { handle } })] });
  for (const [returnHeaders, cookies] of [[["*"], []], [["x-*", "Set-Cookie"], ["theme=1"]]]) {
    const options = { name: "beta", url: service.http, forwardHeaders: ["user-agent"], returnHeaders };
    const module = upstream(BetaService, { ...options, defaults: { access: anyone, graphql: true } });
    await using app = await startApp({ authenticators, modules: [module] });
    const { headers } = await app.graphql("{ look { text } }");
    assert.deepEqual([headers.get("x-head"), headers.get("x-tail"), headers.get("date")], ["1", "2", null]);
    assert.deepEqual(headers.getSetCookie().map((line) => line.split(";")[0]), cookies);
    const agent = await app.call(Beta.look, { text: "user-agent" }, { headers: { "user-agent": "mine" } });
    assert.equal(valueOf(agent).text, "mine");
  }
});

Deno.test("a header that cannot pass is refused at start-up, without its value", () => {
  for (
    const [options, message] of [
      [{ forwardHeaders: "token" }, /needs a list of names/],
      [{ forwardHeaders: ["x-*-id"] }, /"x-\*-id" in forwardHeaders, which is not a header's name/],
      [{ forwardHeaders: ["Connection"] }, /never passes/],
      [{ forwardHeaders: ["tenon-*"] }, /never passes/],
      [{ returnHeaders: ["grpc-status"] }, /never passes/],
      [{ headers: { "content-type": KEY } }, /never passes/],
      [{ headers: { key: undefined } }, /no text/],
      [{ headers: { key: `${KEY}\nx` } }, /printable ASCII/],
      [{ headers: { "key-bin": KEY } }, /base64/],
      [{ headers: { key: KEY, KEY } }, /twice/],
    ]
  ) {
    const refused = (error) => message.test(error.message) && !error.message.includes(KEY);
    assert.throws(() => upstream(BetaService, { name: "beta", ...options }), refused);
  }
});
