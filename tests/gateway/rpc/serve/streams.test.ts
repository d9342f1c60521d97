import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { createClient } from "@connectrpc/connect";
import { createAsyncIterable, createWritableIterable } from "@connectrpc/connect/protocol";
import { anyone, authenticated, defineModule, fail, ok, stream } from "@tenon/core";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import * as v from "valibot";
import { AlphaService, RequestSchema, ResponseSchema } from "../../../gen/probe/v1/probe_pb.ts";
import { failureOf, pathOf, serveApp } from "../../../support/clients.ts";
import { alpha } from "../../../support/probe.ts";
import { serviceOf } from "../../services.ts";

const ChatService = serviceOf("chat.v1.ChatService", {
  Chat: { input: RequestSchema, output: ResponseSchema, clientStreaming: true, serverStreaming: true },
});

const input = v.object({ number: v.pipe(v.number(), v.minValue(0)) });
const modules = [
  alpha({
    watch: {
      access: authenticated,
      async *handle({ text, number }, { signal }) {
        for (let next = 1; next <= number; next++) yield ok({ number: next });
        if (text === "fails") yield fail("ABORTED", "GONE", "Gone");
        if (text === "throws") throw new Error("secret");
        if (text === "waits") await once(signal, "abort");
      },
    },
    upload: { input },
  }),
  defineModule({
    name: "chat",
    handlers: [stream(ChatService.method.chat, {
      access: anyone,
      input,
      async *handle(requests) {
        for await (const { number } of requests) yield ok({ number: number * 2 });
      },
    })],
  }),
];

/** The numbers of a stream, and then the reason that it failed for. */
async function collect(responses) {
  const seen = [];
  try {
    for await (const { number } of responses) seen.push(number);
  } catch (error) {
    seen.push(failureOf(error).reason);
  }
  return seen;
}

const numbers = (...list) => createAsyncIterable(list.map((number) => ({ number })));

Deno.test("streams over RPC", async (t) => {
  await using app = await serveApp({ modules });
  const headers = { authorization: `Bearer ${await app.issueToken({ id: "someone" })}` };

  for (const name of ["Connect JSON", "Connect binary", "gRPC-Web", "gRPC"]) {
    const client = createClient(AlphaService, app.transports[name]);
    await t.step(`a server stream over ${name} gives its items, and then how it ended`, async () => {
      assert.deepEqual(await collect(client.watch({ number: 3 }, { headers })), [1, 2, 3]);
      assert.deepEqual(await collect(client.watch({ number: 0 }, { headers })), []);
      assert.deepEqual(await collect(client.watch({ number: 1, text: "fails" }, { headers })), [1, "GONE"]);
      assert.deepEqual(await collect(client.watch({ number: 1, text: "throws" }, { headers })), [1, "INTERNAL"]);
      assert.deepEqual(await collect(client.watch({ number: 1 })), ["TOKEN_MISSING"]);
    });
    await t.step(`a client stream over ${name} is read whole, and each item is validated`, async () => {
      assert.equal((await client.upload(numbers(1, 2, 3))).number, 3);
      assert.equal((await client.upload(numbers())).number, 0);
      assert.equal((await client.upload(numbers(1, -1, 3)).catch(failureOf)).fields[0].path, "number");
    });
  }

  const { chat } = createClient(ChatService, app.transports["gRPC"]);
  await t.step("a two-way stream answers each message before the next is sent", async () => {
    const requests = createWritableIterable();
    const responses = chat(requests)[Symbol.asyncIterator]();
    for (const number of [1, 2]) {
      const [{ value }] = await Promise.all([responses.next(), requests.write({ number })]);
      assert.equal(value.number, number * 2);
    }
    requests.close();
    assert.ok((await responses.next()).done);
  });

  await t.step("a two-way stream ends at an invalid message, though grpc-js has not finished sending", async () => {
    const { input, output } = ChatService.method.chat;
    const call = app.grpcJs.makeBidiStreamRequest(
      pathOf(ChatService.method.chat),
      (number) => Buffer.from(toBinary(input, create(input, { number }))),
      (bytes) => fromBinary(output, bytes).number,
    );
    call.write(4);
    assert.deepEqual(await once(call, "data"), [8]);
    call.write(-1);
    assert.match((await once(call, "error"))[0].message, /INVALID_ARGUMENT.*number/);
  });

  await t.step("stopping ends open streams with a reason to connect again", async () => {
    const open = [];
    for (const name of ["Connect JSON", "gRPC-Web", "gRPC"]) {
      const responses = createClient(AlphaService, app.transports[name]).watch({ number: 1, text: "waits" }, {
        headers,
      });
      const iterator = responses[Symbol.asyncIterator]();
      await iterator.next();
      open.push(collect({ [Symbol.asyncIterator]: () => iterator }));
    }
    await app.stop();
    assert.deepEqual(await Promise.all(open), open.map(() => ["SHUTTING_DOWN"]));
    assert.deepEqual(app.logs.filter(({ message }) => message.includes("unfinished")), []);
  });
});
