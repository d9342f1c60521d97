import { fail, invalid, ok } from "@tenon/core";
import { testApp } from "@tenon/core/testing";
import { findTrailerError } from "@connectrpc/connect/protocol-grpc";
import assert from "node:assert/strict";
import { ErrorInfoSchema } from "../../src/gateway/rpc/standard/gen/google/rpc/error_details_pb.ts";
import { envelope, failureOf, pathOf } from "../support/clients.ts";
import { Alpha, alpha, Beta, beta } from "../support/probe.ts";
import { serveBothWays } from "./raw.ts";

const violations = (length, more = "") =>
  Array.from({ length }, (_, index) => ({
    path: `products[${index}].price${more}`,
    code: `REQUIRED${more}`,
    message: `This field needs a value, and a request without one is refused${more}`,
  }));
const LONG = "語😀 ".repeat(5000);
const FAILURES = {
  few: invalid(violations(20)),
  many: invalid(violations(200)),
  thousands: fail("INVALID_ARGUMENT", "BAD", "Bad", { fields: violations(5000) }),
  message: fail("ABORTED", "LONG", LONG),
  everything: fail("UNAVAILABLE", LONG, LONG, { fields: violations(3, LONG), retryAfterMs: 1500 }),
};

async function* watch({ text, number }) {
  if (number) yield ok({});
  yield FAILURES[text];
}

function assertStartOf(whole, sent) {
  assert.ok(sent === whole || (sent.length > 50 && sent.endsWith("...") && whole.startsWith(sent.slice(0, -3))), sent);
}

Deno.test("a failure over gRPC fits in 8 KiB of trailers, and says what is left out", async (t) => {
  const modules = [alpha({ read: { handle: ({ text }) => FAILURES[text] }, watch: { handle: watch } })];
  await using servers = await serveBothWays({ modules });
  const send = async (server, method, request) => {
    const headers = { "content-type": "application/grpc+json", "x-request-id": "r".repeat(128) };
    const answer = await server.native(pathOf(method), headers, [
      envelope(new TextEncoder().encode(JSON.stringify(request))),
    ]);
    const block = Object.entries(answer.trailers ?? answer.headers);
    const bytes = block.reduce((sum, [name, value]) => sum + name.length + String(value).length + 32, 0);
    assert.ok(bytes < 8192, `${bytes} bytes`);
    const trailers = new Headers(block.filter(([name]) => name !== ":status"));
    const error = findTrailerError(trailers);
    assert.equal(decodeURIComponent(trailers.get("grpc-message")), error.rawMessage);
    return error;
  };

  for (const [text, { failure }] of Object.entries(FAILURES)) {
    await t.step(text, async () => {
      for (const [method, number] of [[Alpha.read, 0], [Alpha.watch, 0], [Alpha.watch, 1]]) {
        const error = await send(servers[0], method, { text, number });
        const { code, reason, message, fields, retryAfterMs, requestId } = failureOf(error);
        assert.deepEqual([code, retryAfterMs, requestId], [failure.code, failure.retryAfterMs, "r".repeat(128)]);
        assertStartOf(failure.reason, reason);
        assertStartOf(failure.message, message);
        assert.equal(fields.length > 0, failure.fields.length > 0);
        for (const [index, field] of fields.entries()) {
          for (const part in field) assertStartOf(failure.fields[index][part], field[part]);
        }
        const omitted = failure.fields.length - fields.length;
        assert.equal(
          error.findDetails(ErrorInfoSchema)[0].metadata.omittedViolations,
          omitted ? `${omitted}` : undefined,
        );
        if (text === "few") assert.deepEqual([message, fields], [failure.message, failure.fields]);
        if (text === "many") assert.ok(fields.length >= 40);
      }
    });
  }

  await t.step("a refusal that quotes the request", async () => {
    const headers = { "content-type": "application/grpc", "grpc-encoding": "x".repeat(9000) };
    const answer = await servers[1].native(pathOf(Alpha.read), headers, [envelope([])]);
    assert.equal(answer.headers["grpc-status"], "12");
    assert.ok(JSON.stringify(answer.headers).length < 8000);
  });
});

Deno.test("a module in another process gets a failure whole, or learns that it is cut", async () => {
  const relay = { handle: (request, { call }) => call(Beta.look, request) };
  const modules = [
    alpha({ dependsOn: ["beta"], read: relay }),
    beta({ look: { handle: ({ text }) => FAILURES[text] } }),
  ];
  await using app = await testApp(modules, { placement: "grpc" });
  assert.deepEqual(await app.call(Alpha.read, { text: "many" }), FAILURES.many);
  const { fields } = (await app.call(Alpha.read, { text: "thousands" })).failure;
  const kept = fields.length - 1;
  assert.deepEqual(fields, [
    ...violations(kept),
    { path: "", code: "OMITTED", message: `${5000 - kept} more violations are left out` },
  ]);
});
