import { anyPack, anyUnpack, DurationSchema, StringValueSchema } from "@bufbuild/protobuf/wkt";
import { createClient } from "@connectrpc/connect";
import { authenticator, detail, fail, graphqlType, ok } from "@tenon/core";
import assert from "node:assert/strict";
import {
  BadRequestSchema,
  ErrorInfoSchema,
  RetryInfoSchema,
} from "../../../src/gateway/rpc/standard/gen/google/rpc/error_details_pb.ts";
import { AuthorSchema } from "../../gen/library/v1/authors_pb.ts";
import { OnLoanSchema } from "../../gen/library/v1/refusals_pb.ts";
import { BetaService, ItemSchema } from "../../gen/probe/v1/probe_pb.ts";
import { remotes, secret, split } from "../../split/topologies.ts";
import { failureOf, serveApp } from "../../support/clients.ts";
import { subscribeOverSse } from "../../support/event-stream.ts";
import { Alpha, alpha, Beta, beta } from "../../support/probe.ts";
import { detailsOverGrpcJs, errorOver, onWire, overWebSocket } from "./clients.ts";

const LOAN = {
  bookId: '語😀 "b1"\n',
  dueAt: new Date("2030-01-15"),
  readersWaiting: 2n ** 60n,
  cardNumber: "4111",
  authors: [{ name: "Ann", royaltyAccount: "NL01" }],
};
const sized = (bytes) => detail(OnLoanSchema, { bookId: "x".repeat(bytes) });
const refuse = (details, more) => fail("FAILED_PRECONDITION", "ON_LOAN", "On loan", { details, ...more });
const violations = Array.from({ length: 200 }, (_, index) => ({ path: `a${index}`, code: "BAD", message: "is bad" }));
const STANDARD = [
  detail(BadRequestSchema, { fieldViolations: [{ field: "theirs" }] }),
  detail(RetryInfoSchema, { retryDelay: { seconds: 9n } }),
  detail(ErrorInfoSchema, { reason: "THEIRS", metadata: { omittedViolations: "7" } }),
];
const FAILURES = {
  none: refuse([]),
  loan: refuse([
    detail(OnLoanSchema, LOAN),
    anyPack(ItemSchema, { $typeName: ItemSchema.typeName, name: "Saw", quantity: 0 }),
    detail(StringValueSchema, { value: "text" }),
    detail(DurationSchema, { seconds: 2n ** 62n }),
  ]),
  standard: refuse(STANDARD),
  both: refuse(STANDARD, { fields: violations.slice(0, 1), retryAfterMs: 1500 }),
  crowded: refuse([sized(3000)], { fields: violations }),
  large: refuse([sized(10), sized(9000), sized(2000)], { retryAfterMs: 1500 }),
  larger: refuse([sized(30_000), sized(10)]),
  huge: refuse([sized(100_000), sized(10)]),
};
const url = (name) => `type.googleapis.com/${name}`;
const LOAN_JSON = [
  {
    "@type": url("library.v1.OnLoan"),
    bookId: LOAN.bookId,
    dueAt: "2030-01-15T00:00:00Z",
    readersWaiting: "1152921504606846976",
    cardNumber: "4111",
    authors: [{ name: "Ann" }],
  },
  { "@type": url("probe.v1.Item"), name: "Saw" },
  { "@type": url("google.protobuf.StringValue"), value: "text" },
  // JSON has no form for so long a duration.
  { "@type": url("google.protobuf.Duration"), value: FAILURES.loan.failure.details[3].value.toBase64() },
];

const relay = (request, { call }) => call(Beta.look, request);
const application = {
  authenticators: [authenticator({ header: "X-Api-Key", authenticate: () => FAILURES.loan })],
  graphql: { types: [graphqlType(AuthorSchema, { hide: ["royaltyAccount"] })] },
  modules: [
    alpha({
      dependsOn: ["beta"],
      read: { handle: relay, cache: { ttl: "1m" } },
      watch: {
        async *handle(request, context) {
          if (request.number) yield ok({});
          yield await relay(request, context);
        },
      },
    }),
    beta({ look: { handle: ({ text }) => FAILURES[text] } }),
  ],
};

/** Without a scheme, all in one process. With one, a call passes a bare gateway and alpha's process to reach beta's. */
async function place(scheme, cleanup) {
  if (!scheme) return cleanup.use(await serveApp(application));
  const env = { TENON_SERVICE_SECRET: secret() };
  const { addresses } = cleanup.use(await split(application, scheme, { env }));
  return cleanup.use(
    await serveApp(application, { env: { ...env, ...remotes(addresses, scheme), TENON_MODULES: "none" } }),
  );
}

const CALLS = [[Alpha.read, 0], [Alpha.watch, 0], [Alpha.watch, 1]];

for (
  const [placement, scheme] of Object.entries({ "in one process": "", "over Connect": "http", "over gRPC": "grpc" })
) {
  Deno.test(`a failure's details, with the modules ${placement}`, async (t) => {
    await using cleanup = new AsyncDisposableStack();
    const app = await place(scheme, cleanup);
    const extensionsOf = async (text) => (await app.graphql(`{ read(text: "${text}") { text } }`)).errors[0].extensions;

    await t.step("a caller in code gets an equal failure", async () => {
      for (const [text, failed] of Object.entries(FAILURES)) {
        if (text !== "huge" || scheme !== "grpc") assert.deepEqual(await app.call(Alpha.read, { text }), failed, text);
      }
      const together = await Promise.all([1, 2, 3].map(() => app.call(Alpha.read, { text: "loan" })));
      for (const { failure } of together) assert.equal(anyUnpack(failure.details[0], OnLoanSchema).cardNumber, "4111");
    });

    await t.step("RPC clients get them after Tenon's ErrorInfo, and nothing else", async () => {
      const expected = FAILURES.loan.failure.details.map(onWire);
      for (const [method, number] of CALLS) {
        for (const [name, transport] of Object.entries(app.transports)) {
          const error = await errorOver(transport, method, { text: "loan", number });
          assert.equal(error.findDetails(OnLoanSchema)[0].authors[0].royaltyAccount, "NL01", name);
          assert.deepEqual(error.details.slice(1).map(({ type, value }) => ({ type, value })), expected, name);
        }
        assert.deepEqual((await detailsOverGrpcJs(app.grpcJs, method, { text: "loan", number })).slice(1), expected);
      }
    });

    await t.step("GraphQL shows them as JSON, without hidden fields", async () => {
      // A query that has been seen takes the direct path.
      for (let times = 0; times < 3; times++) assert.deepEqual((await extensionsOf("loan")).details, LOAN_JSON);
      const watch = 'subscription { watch(text: "loan", number: 1) { text } }';
      for (
        const results of [
          await Array.fromAsync(subscribeOverSse(fetch, `${app.http}/graphql`, watch)),
          await overWebSocket(app.http, watch),
          await overWebSocket(app.http, '{ read(text: "loan") { text } }'),
        ]
      ) assert.deepEqual(results.at(-1).errors[0].extensions.details, LOAN_JSON);
      assert.deepEqual(Object.keys(await extensionsOf("none")), ["code", "reason", "fields", "requestId"]);
    });

    await t.step("an authenticator's refusal has them too", async () => {
      const headers = { "x-api-key": "key" };
      assert.deepEqual((await app.graphql("{ read { text } }", { headers })).errors[0].extensions.details, LOAN_JSON);
    });

    await t.step("an author's standard details do not become the failure's own parts", async () => {
      const { reason, fields, retryAfterMs, details } = await extensionsOf("standard");
      assert.deepEqual([reason, fields, retryAfterMs, details[1].retryDelay], ["ON_LOAN", [], undefined, "9s"]);
      for (const [name, send] of app.remoteClients) {
        const { reason, fields, retryAfterMs } = await send(Alpha.read, { text: "both" });
        assert.deepEqual([reason, fields, retryAfterMs], ["ON_LOAN", violations.slice(0, 1), 1500], name);
      }
    });

    await t.step("native gRPC gives up violations first, and then the largest details", async () => {
      for (const [method, number] of CALLS) {
        const send = async (text, transport = app.transports.gRPC) => {
          const error = await errorOver(transport, method, { text, number });
          const { omittedDetails, omittedViolations } = error.findDetails(ErrorInfoSchema)[0].metadata;
          const sizes = error.findDetails(OnLoanSchema).map(({ bookId }) => bookId.length);
          return [sizes, omittedDetails, omittedViolations > 0, failureOf(error).retryAfterMs];
        };
        assert.deepEqual(await send("crowded"), [[3000], undefined, true, undefined]);
        assert.deepEqual(await send("large"), [[10, 2000], "1", false, 1500]);
        assert.deepEqual(await send("large", app.transports["gRPC-Web"]), [[10, 9000, 2000], undefined, false, 1500]);
        assert.equal((await detailsOverGrpcJs(app.grpcJs, method, { text: "large", number })).length, 4);
      }
    });

    if (scheme !== "grpc") return;
    await t.step("another process loses the JSON of a large detail first, and hears of a lost detail", async () => {
      const small = { "@type": url("library.v1.OnLoan"), bookId: "x".repeat(10) };
      assert.deepEqual((await extensionsOf("larger")).details, [
        { "@type": small["@type"], value: sized(30_000).value.toBase64() },
        small,
      ]);
      assert.deepEqual((await extensionsOf("huge")).details, [small, {
        "@type": url("google.rpc.ErrorInfo"),
        reason: "DETAILS_OMITTED",
        domain: "tenon",
        metadata: { omittedDetails: "1" },
      }]);
    });
  });
}

Deno.test("a process of a release without details sees none of the types that it reads", async () => {
  await using app = await serveApp(application);
  const error = await createClient(BetaService, app.transports["Connect binary"])
    .look({ text: "standard" }, { headers: { "tenon-forwards": "1" } }).catch((error) => error);
  const { reason, fields, retryAfterMs } = failureOf(error);
  assert.deepEqual([reason, fields, retryAfterMs, error.details.length], ["ON_LOAN", [], undefined, 4]);
});
