import { authenticated, fail, ok } from "@tenon/core";
import { createClient } from "graphql-ws";
import assert from "node:assert/strict";
import { once } from "node:events";
import { startApp, until } from "../../../support/apps.ts";
import { subscribeOverSse } from "../../../support/event-stream.ts";
import { partsOf } from "../../../support/multipart.ts";
import { alpha } from "../../../support/probe.ts";

/** `watch` yields `number` items, and then does what `text` says. */
async function startStreaming(env) {
  const state = { open: 0, made: 0 };
  async function* handle({ number, text }, { signal }) {
    state.open++;
    try {
      for (let item = 1; item <= number; item++, state.made++) {
        yield ok({ number: item, text: text === "large" ? "x".repeat(65536) : "" });
      }
      if (text === "wait" && !signal.aborted) await once(signal, "abort");
      if (text === "fail") yield fail("ABORTED", "GAVE_UP", "Gave up");
      if (text === "throw") throw new Error("a secret cause");
    } finally {
      state.open--;
    }
  }
  const app = await startApp({ modules: [alpha({ watch: { access: authenticated, handle } })] }, { env });
  return { ...app, state, ...await app.listen(), token: await app.issueToken({ id: "ann" }) };
}

async function* overWebSocket(url, query, { token }) {
  const connectionParams = token && { Authorization: `Bearer ${token}` };
  const client = createClient({ url: url.replace("http", "ws"), connectionParams, retryAttempts: 0 });
  try {
    yield* client.iterate({ query });
  } catch (errors) {
    if (!Array.isArray(errors)) throw errors;
    yield { errors };
  } finally {
    await client.dispose();
  }
}

const MULTIPART = "multipart/mixed;boundary=graphql;subscriptionSpec=1.0,application/json";

function post(url, query, { token, accept = MULTIPART }) {
  const headers = { "content-type": "application/json", accept, ...token && { authorization: `Bearer ${token}` } };
  return fetch(url, { method: "POST", headers, body: JSON.stringify({ query }) });
}

async function* overMultipart(url, query, options) {
  const response = await post(url, query, options);
  if (!response.ok) return yield await response.json();
  for await (const { payload } of partsOf(response)) if (payload) yield payload;
}

const TRANSPORTS = {
  "SSE": (url, query, options) => subscribeOverSse(fetch, url, query, options),
  "graphql-ws": overWebSocket,
  "multipart": overMultipart,
};

for (const [name, subscribe] of Object.entries(TRANSPORTS)) {
  Deno.test(`a subscription over ${name}`, async (t) => {
    await using app = await startStreaming();
    const watch = (args, token = app.token) =>
      subscribe(`${app.http}/graphql`, `subscription { watch(${args}) { number } }`, { token });
    const outcomes = async (results) =>
      (await Array.fromAsync(results)).map(({ data, errors }) => errors?.[0].extensions.code ?? data.watch.number);

    await t.step(
      "delivers its items and ends",
      async () => assert.deepEqual(await outcomes(watch("number: 3")), [1, 2, 3]),
    );

    await t.step("is authorized at the start", async () => {
      assert.deepEqual(await outcomes(watch("number: 3", "")), ["UNAUTHENTICATED"]);
    });

    await t.step("ends with its failure, and with INTERNAL for a thrown error", async () => {
      assert.deepEqual(await outcomes(watch('number: 1, text: "fail"')), [1, "ABORTED"]);
      const results = await Array.fromAsync(watch('text: "throw"'));
      assert.deepEqual(await outcomes(results), ["INTERNAL"]);
      assert.doesNotMatch(JSON.stringify(results), /secret/);
    });

    await t.step("passes the guards", async () => {
      const aliases = Array.from({ length: 101 }, (_, index) => `a${index}: number`).join(" ");
      const [{ errors }] = await Array.fromAsync(
        subscribe(`${app.http}/graphql`, `subscription { watch { ${aliases} } }`, app),
      );
      assert.equal(errors[0].extensions.reason, "TOO_MANY_ALIASES");
    });

    await t.step("is freed when the client leaves", async () => {
      for await (const _ of watch('number: 1, text: "wait"')) {
        assert.equal(app.state.open, 1);
        break;
      }
      await until(() => app.state.open === 0);
      assert.equal(app.logs.at(-1).outcome, "CANCELLED");
    });
  });

  Deno.test(`a subscription over ${name} ends when its token expires`, async () => {
    await using app = await startStreaming({ JWT_TTL: "1s" });
    const results = await Array.fromAsync(
      subscribe(`${app.http}/graphql`, 'subscription { watch(text: "wait") { number } }', app),
    );
    assert.deepEqual(results.map(({ errors }) => errors[0].extensions.reason), ["TOKEN_EXPIRED"]);
    await until(() => app.state.open === 0);
  });
}

/** Makes the request by hand, since a client library would read the answer. */
async function connectWithoutReading(app, protocol) {
  const connection = await Deno.connect({ hostname: "127.0.0.1", port: Number(new URL(app.http).port) });
  const send = (bytes) => connection.write(typeof bytes === "string" ? new TextEncoder().encode(bytes) : bytes);
  const query = 'subscription{watch(number:20000,text:"large"){text}}';
  const head = `host: localhost\r\nauthorization: Bearer ${app.token}`;
  if (protocol !== "graphql-ws") {
    const accept = protocol === "SSE" ? "text/event-stream" : MULTIPART;
    await send(
      `GET /graphql?query=${encodeURIComponent(query)} HTTP/1.1\r\n${head}\r\naccept: ${accept}\r\n\r\n`,
    );
    return connection;
  }
  await send(
    `GET /graphql HTTP/1.1\r\n${head}\r\nconnection: upgrade\r\nupgrade: websocket\r\nsec-websocket-version: 13\r\n` +
      "sec-websocket-key: AAAAAAAAAAAAAAAAAAAAAA==\r\nsec-websocket-protocol: graphql-transport-ws\r\n\r\n",
  );
  for (const message of [{ type: "connection_init" }, { id: "1", type: "subscribe", payload: { query } }]) {
    await connection.read(new Uint8Array(4096));
    const payload = new TextEncoder().encode(JSON.stringify(message));
    // A final text frame, masked with zeros.
    await send(new Uint8Array([0x81, 0x80 | payload.length, 0, 0, 0, 0, ...payload]));
  }
  return connection;
}

for (const protocol of Object.keys(TRANSPORTS)) {
  Deno.test(`a client that does not read over ${protocol} holds back its stream`, async () => {
    await using app = await startStreaming();
    const connection = await connectWithoutReading(app, protocol);
    const seen = [];
    await until(
      () => seen.push(app.state.made) > 30 && seen.at(-1) > 0 && seen.at(-1) === seen.at(-30),
      "the stream to stall",
    );
    // Of 1.3 GB, what the kernel's buffers hold and little more.
    assert.ok(app.state.made < 500, `${app.state.made} items were made`);
    connection.close();
    await until(() => app.state.open === 0);
  });
}

Deno.test("stopping ends open subscriptions", async () => {
  const app = await startStreaming();
  await using _cleanup = app;
  const streams = [TRANSPORTS.SSE, overMultipart].map((subscribe) =>
    Array.fromAsync(subscribe(`${app.http}/graphql`, 'subscription { watch(text: "wait") { number } }', app))
  );
  await until(() => app.state.open === 2);
  await app.stop();
  for (const results of streams) assert.equal((await results)[0].errors[0].extensions.reason, "SHUTTING_DOWN");
});

Deno.test("Apollo's multipart protocol", async (t) => {
  const extend = ({ builder }) =>
    builder.subscriptionField("broken", (t) =>
      t.int({
        resolve: (value) => value,
        async *subscribe() {
          yield 1;
          throw new Error("a secret cause");
        },
      }));
  await using app = await startApp({ modules: [alpha()], graphql: { extend } });
  const url = `${(await app.listen()).http}/graphql`;
  const query = "subscription { watch(number: 7) { number } }";

  await t.step("begins with a heartbeat, and wraps each event", async () => {
    const response = await post(url, query, {});
    assert.equal(response.headers.get("content-type"), 'multipart/mixed; boundary="graphql"; subscriptionSpec=1.0');
    assert.deepEqual(await Array.fromAsync(partsOf(response)), [{}, { payload: { data: { watch: { number: 7 } } } }]);
  });

  await t.step("is chosen by Accept", async () => {
    for (
      const [accept, type] of [
        ['Multipart/Mixed; boundary="graphql"; SubscriptionSpec="1.0"', /subscriptionSpec/],
        ["multipart/mixed;deferSpec=20220824, multipart/mixed;subscriptionSpec=1.0, */*", /subscriptionSpec/],
        ["*/*, multipart/mixed;subscriptionSpec=1.0", /subscriptionSpec/],
        ["text/event-stream;q=0.5, multipart/mixed;subscriptionSpec=1.0", /subscriptionSpec/],
        ["multipart/mixed;subscriptionSpec=1.0;q=0.5, text/event-stream", /event-stream/],
        ["text/event-stream, multipart/mixed", /event-stream/],
      ]
    ) {
      const response = await post(url, query, { accept });
      assert.match(response.headers.get("content-type"), type, accept);
      assert.match(await response.text(), /"number":7/);
    }
    for (const accept of ["multipart/mixed", "multipart/mixed;subscriptionSpec=2.0, application/json"]) {
      const response = await post(url, query, { accept });
      assert.equal(response.status, 406);
      assert.match((await response.json()).errors[0].message, /subscriptionSpec=1.0/);
    }
  });

  await t.step("reports an invalid operation in JSON, or in a payload where JSON is not accepted", async () => {
    const invalid = "subscription { nothing }";
    assert.match((await (await post(url, invalid, {})).json()).errors[0].message, /nothing/);
    const response = await post(url, invalid, { accept: "multipart/mixed;subscriptionSpec=1.0" });
    const [{ payload }] = await Array.fromAsync(partsOf(response));
    assert.deepEqual(Object.keys(payload.errors[0].extensions), ["code", "requestId"]);
  });

  await t.step("ends with a transport error when the stream itself throws", async () => {
    const parts = await Array.fromAsync(partsOf(await post(url, "subscription { broken }", {})));
    const { payload, errors: [{ extensions, ...rest }] } = parts.at(-1);
    assert.deepEqual([parts.length, payload, extensions.code, Object.keys(rest)], [3, null, "INTERNAL", ["message"]]);
    assert.doesNotMatch(JSON.stringify(parts), /secret/);
  });
});
