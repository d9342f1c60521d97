import { anyone, authenticated, detail, fail, ok, route } from "@tenon/core";
import assert from "node:assert/strict";
import { edgeGateway } from "../../src/host/edge-gateway.ts";
import { accounts, outcomes, overFetch } from "../gateway/identity/accounts.ts";
import { ItemSchema } from "../gen/probe/v1/probe_pb.ts";
import { freeAddress, graphql, listening, probe, secret, split } from "../split/topologies.ts";
import { startApp, until, valueOf } from "../support/apps.ts";
import { Alpha, alpha } from "../support/probe.ts";
import { daprStandIn, TOKENS } from "./stand-in.ts";

const traceparent = `00-${"1".repeat(32)}-${"2".repeat(16)}-01`;
const reasonOf = ({ failure }) => `${failure?.code} ${failure?.reason}`;

Deno.test("a module is called through Dapr", async (t) => {
  const runs = [];
  let onRun = () => {};
  const handle = async (request, context) => (runs.push(request.text), await onRun(context) ?? ok(request));
  const application = {
    modules: [alpha({
      write: { handle },
      read: { handle },
      writeMore: { access: authenticated, handle: (_request, { caller }) => ok({ text: caller.id }) },
      watch: {
        async *handle(_request, { signal }) {
          yield ok({ text: "first" });
          await new Promise((resolve) => signal.addEventListener("abort", resolve));
          runs.push("left");
        },
      },
      handlers: [route("POST", "/echo", {
        access: anyone,
        handle: async (request) => Response.json([Object.fromEntries(request.headers), (await request.bytes()).length]),
      })],
    })],
    graphql: { plugins: [{ onRequest: ({ request }) => void runs.push(request.headers.get("dapr-api-token")) }] },
    fallback: async (request) => Response.json([[...request.headers.keys()], await request.text()]),
  };
  await using dapr = daprStandIn();
  const [address, nowhere] = [freeAddress(), freeAddress()];
  const theirs = await dapr.sidecar({ appId: "alpha", namespace: "shop", app: address.http, ...TOKENS });
  const ours = await dapr.sidecar({ appId: "gateway", token: "of-the-gateway" });
  const shared = { JWT_SECRET: secret(), TENON_SERVICE_SECRET: secret(), TENON_REMOTE_ALPHA: "dapr://alpha.shop" };
  await using callee = await listening(application, {
    env: { ...shared, ...theirs.env, ...address.env, TENON_MODULES: "alpha" },
  });
  await using gateway = await listening(application, { env: { ...shared, ...ours.env, TENON_MODULES: "none" } });
  const step = (name, body) =>
    t.step(name, async () => {
      [runs.length, gateway.logs.length, onRun] = [0, 0, () => {}];
      await body();
      // So that no step meets the circuit that another has nearly opened.
      onRun = () => {};
      await until(async () => (await gateway.call(Alpha.read, {})).ok);
    });

  await step("queries, commands, uploads, identity and probes", async () => {
    assert.equal(valueOf(await gateway.call(Alpha.read, { text: "größe" })).text, "größe");
    assert.equal(valueOf(await gateway.call(Alpha.write, { number: 3 })).number, 3);
    assert.equal(valueOf(await gateway.call(Alpha.upload, ReadableStream.from([{}, {}]))).number, 2);
    const token = await callee.issueToken({ id: "ann" });
    const mutation = "mutation { writeMore(input: {}) { text } }";
    assert.deepEqual((await graphql(gateway.http, mutation, { token })).data, { writeMore: { text: "ann" } });
    assert.equal((await graphql(gateway.http, mutation)).errors[0].extensions.code, "UNAUTHENTICATED");
    assert.equal((await probe(gateway.http, "ready")).checks["module:alpha"], "up");
  });

  await step("a failure keeps its details, and a deadline ends the handler", async () => {
    const details = [detail(ItemSchema, { name: "lamp" })];
    onRun = () => fail("NOT_FOUND", "NO_LAMP", "No lamp", { details });
    const { failure } = await gateway.call(Alpha.write, {});
    assert.deepEqual([failure.code, failure.reason, failure.details], ["NOT_FOUND", "NO_LAMP", details]);
    let signal;
    onRun = (context) => new Promise((resolve) => (signal = context.signal).addEventListener("abort", () => resolve()));
    await until(async () => {
      assert.equal((await gateway.call(Alpha.read, {}, { timeout: "100ms" })).failure.code, "DEADLINE_EXCEEDED");
      return signal;
    });
    await until(() => signal.aborted);
  });

  await step("a stream's items come as they are made, and leaving ends it", async () => {
    for await (const item of await gateway.call(Alpha.watch, {})) {
      assert.equal(valueOf(item).text, "first");
      break;
    }
    await until(() => runs.includes("left"));
  });

  await step("a route gets its body and the client's own headers, also those that Dapr alters", async () => {
    const sent = { "x-trace-bin": "AQ==", "x-forwarded-host": "shop.example", "x-name": "Andr\xe9", traceparent };
    const headers = { ...sent, "dapr-app-id": "other", "dapr-api-token": "guess" };
    const response = await fetch(`${gateway.http}/echo`, { method: "POST", headers, body: new Uint8Array(3 << 20) });
    const [got, length] = await response.json();
    assert.deepEqual([Object.keys(sent).map((name) => got[name]), length], [Object.values(sent), 3 << 20]);
    assert.deepEqual(Object.keys(got).filter((name) => /^dapr|^forwarded/.test(name)), []);
  });

  await step("no token reaches a route, the fallback, a plugin or a log", async () => {
    const headers = { "dapr-app-id": "alpha.shop", "dapr-api-token": ours.token, "content-type": "application/json" };
    const post = async (path, body) => await (await fetch(ours.url + path, { method: "POST", headers, body })).text();
    assert.doesNotMatch(await post("/echo", "{}"), /dapr-api-token/);
    const [names, body] = JSON.parse(await post("/other", "whole"));
    assert.deepEqual([names.includes("dapr-caller-app-id"), names.includes("dapr-api-token"), body], [
      true,
      false,
      "whole",
    ]);
    await post("/graphql", '{"query":"{ __typename }"}');
    assert.deepEqual(runs, [null]);
    assert.doesNotMatch(JSON.stringify(callee.logs), /for-the-|of-the-gateway/);
  });

  await step("a command whose answer is lost runs once, and one with a key gets its answer", async () => {
    theirs.losesAnswers = 1;
    assert.equal(reasonOf(await gateway.call(Alpha.write, { text: "plain" })), "UNAVAILABLE CALL_INTERRUPTED");
    theirs.losesAnswers = 5;
    assert.equal(valueOf(await gateway.call(Alpha.write, { text: "keyed" }, { idempotencyKey: "k" })).text, "keyed");
    assert.deepEqual(runs, ["plain", "keyed"]);
  });

  await step("a command that has reached no application is sent again", async () => {
    for (const change of [{ appId: "gone" }, { app: nowhere.http }]) {
      Object.assign(theirs, change);
      ours.requests.length = 0;
      assert.equal(reasonOf(await gateway.call(Alpha.write, {})), "UNAVAILABLE UNREACHABLE");
      assert.equal(ours.requests.filter((path) => path.endsWith("/Write")).length, 3);
      assert.equal((await probe(gateway.http, "ready")).checks["module:alpha"], "down");
      Object.assign(theirs, { appId: "alpha", app: address.http });
      valueOf(await gateway.call(Alpha.read, {}));
    }
  });

  await step("an answer that is cut off between two fields is not taken for whole", async () => {
    theirs.cutsAt = 3;
    const result = await gateway.call(Alpha.write, { text: "a", number: 7 });
    theirs.cutsAt = undefined;
    assert.equal(reasonOf(result), "UNAVAILABLE CALL_INTERRUPTED");
  });

  await step("the sidecar's refusals have their own failures, and one line each", async () => {
    const twice = async () => (await gateway.call(Alpha.read, {}), reasonOf(await gateway.call(Alpha.write, {})));
    theirs.denies = true;
    assert.equal(await twice(), "PERMISSION_DENIED REMOTE_REFUSED");
    [theirs.denies, ours.token] = [false, "another"];
    assert.equal(await twice(), "UNAVAILABLE REMOTE_REFUSED");
    ours.token = "of-the-gateway";
    const large = await gateway.call(Alpha.write, { text: "x".repeat(4 << 20) });
    assert.equal(reasonOf(large), "RESOURCE_EXHAUSTED BODY_TOO_LARGE");
    const { errors } = await graphql(gateway.http, "{ read { text } }", {
      headers: { cookie: `a=${"x".repeat(9000)}` },
    });
    assert.equal(errors[0].extensions.reason, "HEADERS_TOO_LARGE");
    const lines = gateway.logs.filter(({ message }) => message.startsWith("Dapr")).map(({ message }) => message);
    assert.match(lines.join("\n"), /^.*access control.*\n.*DAPR_API_TOKEN.*\n.*read-buffer-size.*$/);
    assert.deepEqual(runs.filter((text) => text !== null), []);
  });

  await t.step("an old sidecar is warned of, and a proxy of the environment gets no token", async () => {
    const before = ["HTTP_PROXY", "NO_PROXY"].map((name) => [name, Deno.env.get(name)]);
    using _restore = {
      [Symbol.dispose]: () =>
        before.forEach(([name, value]) => value ? Deno.env.set(name, value) : Deno.env.delete(name)),
    };
    ours.version = "1.9.6";
    const env = { ...shared, TENON_MODULES: "none", DAPR_API_TOKEN: ours.token, DAPR_HTTP_ENDPOINT: `${ours.url}/` };
    await using app = await startApp(application, { env: { ...env, DAPR_HTTP_PORT: "1" } });
    Deno.env.set("HTTP_PROXY", nowhere.http);
    Deno.env.set("NO_PROXY", "example.com");
    valueOf(await app.call(Alpha.read, {}));
    await until(() => app.logs.some(({ message }) => message.startsWith("Dapr 1.9.6 may run a command twice")));
  });

  await t.step("without its sidecar, a module is unreachable", async () => {
    await ours[Symbol.asyncDispose]();
    assert.equal(reasonOf(await gateway.call(Alpha.read, {})), "UNAVAILABLE UNREACHABLE");
  });
});

Deno.test("revocations reach every process through Dapr", async () => {
  await using dapr = daprStandIn();
  const { application, state } = accounts({ cache: "1m" });
  const own = {};
  for (const appId of ["alpha", "beta", "gateway"]) {
    const address = freeAddress();
    own[appId] = { ...address.env, ...(await dapr.sidecar({ appId, app: address.http, ...TOKENS })).env };
  }
  const env = { TENON_REMOTE_ALPHA: "dapr://alpha", TENON_REMOTE_BETA: "dapr://beta" };
  await using apps = await split(application, "http", { env, own });
  const ask = () => outcomes(overFetch(apps.gateway), { "x-api-key": "key-kim" });
  assert.equal(await ask(), "kim");
  state.ended.push("key-kim");
  await until(async () => await ask() === "TOKEN_REVOKED");
});

Deno.test("a wrong setting of Dapr stops the start", async () => {
  const application = { modules: [alpha()] };
  const remote = { TENON_REMOTE_ALPHA: " DAPR://alpha/ " };
  const cases = [
    ...["dapr://", "dapr://a:3500", "dapr://a/b", "dapr://a.b.c"].map((url) => [{ TENON_REMOTE_ALPHA: url }, /APP-ID/]),
    [{ ...remote, DAPR_HTTP_PORT: "70000" }, /DAPR_HTTP_PORT must be/],
    [{ ...remote, DAPR_HTTP_ENDPOINT: "localhost:3500" }, /DAPR_HTTP_ENDPOINT must be a URL/],
    [{ ...remote, DAPR_API_TOKEN: "a\nb" }, /DAPR_API_TOKEN must be printable/],
  ];
  for (const [env, expected] of cases) await assert.rejects(startApp(application, { env }), expected);
  assert.throws(() => edgeGateway(application).fetch(new Request("http://edge/"), remote), /has no sidecar/);
  await using _unused = await startApp(application, { env: { DAPR_HTTP_ENDPOINT: "localhost:3500" } });
});
