import { createAsyncIterable } from "@connectrpc/connect/protocol";
import { ok } from "@tenon/core";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import http2 from "node:http2";
import net from "node:net";
import { startApp, until } from "../../support/apps.ts";
import { envelope, pathOf, serveApp } from "../../support/clients.ts";
import { Alpha, alpha } from "../../support/probe.ts";

const aborted = (signal) => signal.aborted || once(signal, "abort");

Deno.test("a caller that leaves or runs out of time cancels its handler", async (t) => {
  let signals = [];
  const hang = async (_request, { signal }) => {
    signals.push(signal);
    await aborted(signal);
    return ok({});
  };
  await using app = await serveApp({
    modules: [alpha({
      read: { handle: hang },
      writeMore: { handle: hang, timeout: "20ms" },
      watch: {
        async *handle({ text, number }, { signal }) {
          signals.push(signal);
          for (let sent = 0; sent < number; sent++) yield ok({ text });
          await aborted(signal);
        },
      },
      upload: {
        async handle(requests, { signal }) {
          for await (const _request of requests) signals.push(signal);
          return ok({});
        },
      },
    })],
  }, { env: { TENON_TIMEOUT: "10m" } });

  /** Starts a call, leaves once its handler runs, and expects that to cancel it. */
  const leaving = async (start) => {
    signals = [];
    app.logs.length = 0;
    const leave = await start();
    await until(() => signals.length > 0, "the handler to run", 10_000);
    assert.equal(signals[0].aborted, false);
    leave();
    await until(() => signals[0].aborted && app.logs.length > 0, "the handler to be cancelled", 10_000);
    assert.deepEqual(app.logs.map(({ message, outcome }) => outcome ?? message), ["CANCELLED"]);
  };
  const aborting = (start) =>
    leaving(() => {
      const controller = new AbortController();
      start(controller.signal).catch(() => {});
      return () => controller.abort();
    });

  for (const [name, call] of Object.entries(app.clients)) {
    await t.step(`a call over ${name}`, () => aborting((signal) => call(Alpha.read, {}, { signal })));
  }

  for (const name of ["Connect JSON", "gRPC-Web", "gRPC"]) {
    for (const [when, number] of [["before its first item", 0], ["between items", 1]]) {
      await t.step(`a stream over ${name}, ${when}`, () =>
        leaving(async () => {
          const controller = new AbortController();
          const requests = createAsyncIterable([{ number }]);
          const response = app.transports[name].stream(Alpha.watch, controller.signal, undefined, {}, requests);
          const first = response.then(({ message }) => message[Symbol.asyncIterator]().next()).catch(() => {});
          if (number > 0) await first;
          return () => controller.abort();
        }));
    }
  }

  const socketTo = (address) => net.connect(Number(new URL(address).port), "127.0.0.1").on("error", () => {});
  const grpcStream = (method) => {
    const socket = socketTo(app.grpc);
    const session = http2.connect(app.grpc, { createConnection: () => socket }).on("error", () => {});
    const stream = session.request({ ":method": "POST", ":path": pathOf(method), "content-type": "application/grpc" });
    return { socket, stream: stream.on("error", () => {}) };
  };

  for (const drop of ["destroy", "resetAndDestroy"]) {
    await t.step(`a gRPC connection that is dropped mid-response, by ${drop}`, async () => {
      await leaving(async () => {
        const { socket, stream } = grpcStream(Alpha.watch);
        // 100 bytes of text, two million times: far more than flow control lets through.
        stream.end(envelope([10, 100, ...new Uint8Array(100).fill(65), 16, 255, 255, 127]));
        await once(stream, "readable");
        return () => socket[drop]();
      });
      assert.equal((await app.clients["grpc-js"](Alpha.write)).code, "OK");
    });
  }

  await t.step("an upload over gRPC that is cut off does not pass for complete", () =>
    leaving(() => {
      const { socket, stream } = grpcStream(Alpha.upload);
      stream.write(envelope([]));
      return () => socket.destroy();
    }));

  await t.step("an upload over gRPC that is cancelled does not pass for complete", () =>
    leaving(() => {
      const same = (bytes) => bytes;
      const call = app.grpcJs.makeClientStreamRequest(pathOf(Alpha.upload), same, same, () => {});
      call.write(Buffer.from([16, 1]));
      return () => call.cancel();
    }));

  await t.step("an upload over HTTP/1.1 that is cut off does not pass for complete", () =>
    leaving(() => {
      const socket = socketTo(app.http);
      socket.write(
        `POST ${pathOf(Alpha.upload)} HTTP/1.1\r\nHost: a\r\nContent-Type: application/connect+proto\r\n` +
          "Transfer-Encoding: chunked\r\n\r\n5\r\n\0\0\0\0\0\r\n",
      );
      return () => socket.destroy();
    }));

  // As plain headers, so that the client does not give up by itself.
  const timeouts = {
    "Connect JSON": (ms) => ({ "connect-timeout-ms": String(ms) }),
    "gRPC-Web": (ms) => ({ "grpc-timeout": `${ms}m` }),
    "gRPC": (ms) => ({ "grpc-timeout": `${ms}m` }),
  };
  for (const [name, header] of Object.entries(timeouts)) {
    await t.step(`a timeout over ${name} shortens the deadline, and cannot lengthen it`, async () => {
      for (const [method, ms] of [[Alpha.read, 20], [Alpha.writeMore, 99_999_999]]) {
        const options = { headers: header(ms), signal: AbortSignal.timeout(10_000) };
        const { code, reason } = await app.clients[name](method, {}, options);
        assert.deepEqual([code, reason], ["DEADLINE_EXCEEDED", "DEADLINE_EXCEEDED"]);
      }
    });
  }
});

Deno.test("a POST whose body has ended is not cancelled", async () => {
  const gate = Promise.withResolvers();
  const signals = [];
  const handle = async (_request, { signal }) => (signals.push(signal), await gate.promise, ok({}));
  await using app = await serveApp({ modules: [alpha({ write: { handle } })] });
  const calls = app.remoteClients.map(([, call]) => call(Alpha.write, { text: "all of it" }));
  await until(() => signals.length === calls.length);
  // A whole round trip on each listener, in which an end of the body would have been noticed.
  for (const name of ["Connect JSON", "gRPC"]) await app.clients[name](Alpha.read);
  assert.ok(signals.every((signal) => !signal.aborted));
  gate.resolve();
  for (const { code } of await Promise.all(calls)) assert.equal(code, "OK");
});

Deno.test("a signal that the runtime aborts after a success cancels nothing", async () => {
  const signals = [];
  let finalized = 0;
  const write = {
    onCancel: () => (finalized++, ok({})),
    handle: (_request, { signal }) => (signals.push(signal), ok({})),
  };
  await using app = await startApp({ modules: [alpha({ write })] });
  const bodies = { "/graphql": { query: "mutation { write(input: {}) { text } }" }, [pathOf(Alpha.write)]: {} };
  for (const [path, body] of Object.entries(bodies)) {
    const controller = new AbortController();
    const response = await app.fetch(
      new Request(`http://localhost${path}`, {
        method: "POST",
        headers: { "content-type": "application/json" },
        body: JSON.stringify(body),
        signal: controller.signal,
      }),
    );
    await response.text();
    controller.abort();
  }
  await app.stop();
  assert.deepEqual(signals.map((signal) => signal.aborted), [false, false]);
  assert.equal(finalized, 0);
  assert.deepEqual(app.logs.map(({ outcome }) => outcome), ["OK", "OK"]);
});
