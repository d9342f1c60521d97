import { StringValueSchema } from "@bufbuild/protobuf/wkt";
import { createClient } from "@connectrpc/connect";
import { detail, fail } from "@tenon/core";
import assert from "node:assert/strict";
import { once } from "node:events";
import http2 from "node:http2";
import { envelope, pathOf, serveApp } from "../support/clients.ts";
import { Alpha, alpha } from "../support/probe.ts";

Deno.test("a failure reaches an RPC client as its handler made it", async (t) => {
  const details = [detail(StringValueSchema, { value: "own" })];
  const write = { handle: ({ text }) => fail("ABORTED", text, "No", { details }) };
  const watch = {
    async *handle({ text }, { responseHeaders, responseTrailers }) {
      if (text) responseHeaders.set("x-early", text);
      responseTrailers.set("x-late", "b");
      yield fail("ABORTED", "NO", "No");
    },
  };
  await using app = await serveApp({ modules: [alpha({ write, watch })] });

  await t.step("without a reason, it has only its own details", async () => {
    for (const transport of Object.values(app.transports)) {
      const typesFor = (text) =>
        createClient(Alpha.write.parent, transport).write({ text }).catch((error) =>
          error.details.map(({ type }) => type)
        );
      assert.deepEqual(await typesFor(""), [StringValueSchema.typeName]);
      assert.deepEqual(await typesFor("WHY"), ["google.rpc.ErrorInfo", StringValueSchema.typeName]);
    }
  });

  await t.step("a gRPC stream that fails at once keeps its headers apart, if it has set any", async () => {
    using cleanup = new DisposableStack();
    const session = cleanup.adopt(http2.connect(app.grpc), (session) => session.destroy());
    const blocksFor = async (message) => {
      const blocks = [];
      const note = (block) => blocks.push([block["x-early"], block["x-late"], block["grpc-status"]]);
      const stream = session.request({
        ":method": "POST",
        ":path": pathOf(Alpha.watch),
        "content-type": "application/grpc",
      });
      await once(stream.on("response", note).on("trailers", note).resume().end(envelope(message)), "close");
      return blocks;
    };
    assert.deepEqual(await blocksFor([10, 1, 97]), [["a", undefined, undefined], [undefined, "b", "10"]]);
    assert.deepEqual(await blocksFor([]), [[undefined, "b", "10"]]);
  });
});
