import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { AnySchema, anyUnpack } from "@bufbuild/protobuf/wkt";
import { fromBinary, toBinary } from "@bufbuild/protobuf";
import grpc from "@grpc/grpc-js";
import { anyone, detail, fail, upstream } from "@tenon/core";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as rpc from "../../../src/gateway/rpc/standard/gen/google/rpc/error_details_pb.ts";
import { AuthorSchema } from "../../gen/library/v1/authors_pb.ts";
import { BookSchema, Library } from "../../gen/library/v1/library_pb.ts";
import { file_library_v1_refusals, OnLoanSchema } from "../../gen/library/v1/refusals_pb.ts";
import { BetaService, ItemSchema } from "../../gen/probe/v1/probe_pb.ts";
import { secret } from "../../split/topologies.ts";
import { startApp } from "../../support/apps.ts";
import { pathOf, serveApp } from "../../support/clients.ts";
import { Beta, beta } from "../../support/probe.ts";
import { detailsOverGrpcJs, errorOver, onWire } from "./clients.ts";

const { getBook, watchBooks } = Library.method;
const url = (name) => `type.googleapis.com/${name}`;
const raw = (typeUrl, value) => ({ $typeName: AnySchema.typeName, typeUrl, value });

function statusOf(code, details) {
  const writer = new BinaryWriter().tag(1, WireType.Varint).int32(code).tag(2, WireType.LengthDelimited).string("No");
  for (const one of details) writer.tag(3, WireType.LengthDelimited).bytes(toBinary(AnySchema, one));
  return writer.finish();
}

const DEBUG = detail(rpc.DebugInfoSchema, { detail: "NullPointerException", stackEntries: ["at Shelf.java:12"] });
const PASSED = [
  detail(rpc.ErrorInfoSchema, { reason: "ON_LOAN", domain: "books.example", metadata: { shelf: "7" } }),
  detail(rpc.QuotaFailureSchema, { violations: [{ subject: "ann" }] }),
  detail(BookSchema, { title: "Emma" }),
  detail(OnLoanSchema, { bookId: "b1" }),
  detail(ItemSchema, { name: "Saw" }),
  raw(url(AuthorSchema.typeName), new Uint8Array([255])),
];
const RETRY = detail(rpc.RetryInfoSchema, { retryDelay: { seconds: 2n } });
const BAD_REQUEST = detail(rpc.BadRequestSchema, {
  fieldViolations: [{ field: "id", description: "is lent", localizedMessage: { locale: "fr", message: "prêté" } }],
});
const SENT = [
  DEBUG,
  ...PASSED,
  RETRY,
  BAD_REQUEST,
  raw(url("google.rpc.Status"), statusOf(13, [DEBUG])),
  raw("example.com/types/google.rpc.DebugInfo", new Uint8Array([255])),
  raw("", new Uint8Array()),
];

/** A grpc-js server. GetBook fails with the code that its id names, and WatchBooks with FAILED_PRECONDITION. */
async function startRefusing(details = SENT) {
  const errorOf = (code) => {
    const metadata = new grpc.Metadata();
    metadata.set("grpc-status-details-bin", Buffer.from(statusOf(code, details)));
    return { code, details: "No", metadata };
  };
  const server = new grpc.Server();
  const refuse = ({ request }, done) => done(errorOf(grpc.status[request]));
  server.register(pathOf(getBook), refuse, String, (bytes) => bytes.subarray(2).toString(), "unary");
  server.register(pathOf(watchBooks), (call) => call.emit("error", errorOf(9)), String, Object, "serverStream");
  const port = await new Promise((resolve) =>
    server.bindAsync("127.0.0.1:0", grpc.ServerCredentials.createInsecure(), (_error, port) => resolve(port))
  );
  return { url: `grpc://127.0.0.1:${port}`, [Symbol.dispose]: () => server.forceShutdown() };
}

Deno.test("an existing service's details", async (t) => {
  using service = await startRefusing();
  const options = {
    url: service.url,
    defaults: { access: anyone, graphql: true },
    protoFiles: [file_library_v1_refusals],
  };
  await using app = await serveApp({ modules: [upstream(Library, { name: "library", ...options })] });
  const extensionsOf = async (id) => (await app.graphql(`{ getBook(id: "${id}") { id } }`)).errors[0].extensions;

  await t.step("reach RPC clients, without DebugInfo at any depth", async () => {
    for (const [method, request] of [[getBook, { id: "FAILED_PRECONDITION" }], [watchBooks, {}]]) {
      const details = await detailsOverGrpcJs(app.grpcJs, method, request);
      assert.deepEqual(details.slice(1), [BAD_REQUEST, RETRY, ...PASSED.slice(1)].map(onWire));
      const error = await errorOver(app.transports["Connect JSON"], method, request);
      const metadata = { shelf: "7", requestId: error.metadata.get("x-request-id") };
      assert.deepEqual(error.findDetails(rpc.ErrorInfoSchema), [{
        ...anyUnpack(PASSED[0], rpc.ErrorInfoSchema),
        metadata,
      }]);
    }
  });

  await t.step("are JSON in GraphQL where their type is known, and DebugInfo is logged", async () => {
    const { reason, fields, retryAfterMs, details } = await extensionsOf("FAILED_PRECONDITION");
    assert.deepEqual([reason, fields[0].path, retryAfterMs], ["ON_LOAN", "id", 2000]);
    assert.deepEqual(details, [
      { "@type": url("google.rpc.ErrorInfo"), reason: "ON_LOAN", domain: "books.example", metadata: { shelf: "7" } },
      { "@type": url("google.rpc.QuotaFailure"), violations: [{ subject: "ann" }] },
      { "@type": url("library.v1.Book"), title: "Emma" },
      { "@type": url("library.v1.OnLoan"), bookId: "b1" },
      { "@type": url("probe.v1.Item"), value: "CgNTYXc=" },
      { "@type": url("library.v1.Author") },
    ]);
    assert.match(app.logs.at(-1).error, /NullPointerException\nat Shelf.java:12/);
  });

  await t.step("stay masked with a fault's message", async () => {
    for (const id of ["INTERNAL", "UNKNOWN", "DATA_LOSS"]) {
      assert.equal((await extensionsOf(id)).details, undefined);
      assert.match(app.logs.at(-1).error, /answered: No\nNullPointerException/);
      assert.equal((await detailsOverGrpcJs(app.grpcJs, getBook, { id })).length, 1);
    }
  });
});

Deno.test("a service's standard details arrive as it sent them, also through another process", async () => {
  const info = { reason: "OVER_QUOTA", domain: "books.example", metadata: { requestId: "its own" } };
  const sent = [
    detail(rpc.ErrorInfoSchema, info),
    BAD_REQUEST,
    detail(rpc.RetryInfoSchema, { retryDelay: { seconds: 1n, nanos: 234_567_891 } }),
    detail(rpc.PreconditionFailureSchema, { violations: [{ type: "TOS", subject: "ann" }] }),
    detail(rpc.QuotaFailureSchema, { violations: [{ subject: "ann" }] }),
    detail(rpc.ResourceInfoSchema, { resourceName: "books/1" }),
    detail(rpc.LocalizedMessageSchema, { locale: "fr", message: "Non" }),
    detail(rpc.HelpSchema, { links: [{ url: "https://books.example" }] }),
    detail(OnLoanSchema, { bookId: "b1" }),
  ];
  using service = await startRefusing(sent);
  const options = { name: "library", url: service.url, defaults: { access: anyone, graphql: true } };
  const application = { modules: [upstream(Library, options)] };
  const env = { JWT_SECRET: secret(), TENON_SERVICE_SECRET: secret() };
  await using host = await serveApp(application, { env });
  await using gateway = await serveApp(application, {
    env: { ...env, TENON_MODULES: "none", TENON_REMOTE_LIBRARY: host.grpc.replace("http", "grpc") },
  });
  for (const app of [host, gateway]) {
    assert.deepEqual(await detailsOverGrpcJs(app.grpcJs, getBook, { id: "ABORTED" }), sent.map(onWire));
    const { details } = (await app.graphql('{ getBook(id: "ABORTED") { id } }')).errors[0].extensions;
    assert.deepEqual(details.map((one) => one["@type"]), sent.toSpliced(1, 1).map(({ typeUrl }) => typeUrl));
    assert.deepEqual(details[0], { "@type": url("google.rpc.ErrorInfo"), ...info });
  }
});

Deno.test("an ErrorInfo that is too large for a gRPC client loses its largest entries", async () => {
  const metadata = { dump: "a".repeat(9000), shelf: "7" };
  using service = await startRefusing([detail(rpc.ErrorInfoSchema, { reason: "FULL", domain: "a.example", metadata })]);
  const options = { name: "library", url: service.url, defaults: { access: anyone } };
  await using app = await serveApp({ modules: [upstream(Library, options)] });
  const [{ value }] = await detailsOverGrpcJs(app.grpcJs, getBook, { id: "ABORTED" });
  const info = fromBinary(rpc.ErrorInfoSchema, value);
  assert.deepEqual([info.domain, Object.keys(info.metadata)], ["a.example", ["shelf", "requestId", "omittedDetails"]]);
});

Deno.test("the failure of a service that is built on Tenon gains no details", async () => {
  const failures = [[], [detail(ItemSchema, { name: "Saw" })]].map((details) =>
    fail("ABORTED", "BUSY", "Busy", { details })
  );
  await using service = await startApp({ modules: [beta({ look: { handle: ({ number }) => failures[number] } })] });
  const options = { name: "beta", url: (await service.listen()).http, defaults: { access: anyone } };
  await using app = await startApp({ modules: [upstream(BetaService, options)] });
  for (const [number, failed] of failures.entries()) assert.deepEqual(await app.call(Beta.look, { number }), failed);
});
