import grpc from "@grpc/grpc-js";
import { anyone } from "@tenon/core";
import assert from "node:assert/strict";
import { compileProtos } from "../../../src/cli/protos/compile-protos.ts";
import { gatewayFor } from "../../../src/cli/protos/gateway-application.ts";
import { pathOf, serveApp } from "../../support/clients.ts";
import { folderWith } from "../tenon.ts";

const chain = Array.from({ length: 300 }, (_, at) => `message Link${at} { Link${(at + 1) % 300} next = 1; }`);
const FILES = {
  "bare.proto": `syntax = "proto2";
    message Query {
      optional group Part = 1 { optional string first_name = 2; optional string firstName = 3; }
      optional string __typename = 4; optional int32 _1st = 5; optional String string = 6; optional Mood mood = 7;
      optional __Type type = 8; optional string constructor = 9; optional string __proto__ = 10; optional int32 _ = 11;
      extensions 100 to 110;
    }
    extend Query { optional string note = 100; }
    message String { optional string text = 1; }
    message __Type {}
    enum Mood { option allow_alias = true; MOOD_1 = 0; GLAD = 1; HAPPY = 1; null = 2; __SAD = 3; }
    service Idle {}
    service Odd { rpc GetIt(Query) returns (Query); rpc getIt(Query) returns (Query); rpc __Do(Query) returns (String); }`,
  "a.proto": `edition = "2023"; package a;
    message Note { Note inner = 1 [features.message_encoding = DELIMITED]; int32 n = 2 [features.field_presence = LEGACY_REQUIRED]; }
    service Twin { rpc GetNote(Note) returns (Note); }`,
  "b.proto":
    `edition = "2024"; package b; export message Note { string text = 1; } service Twin { rpc GetNote(Note) returns (Note); }`,
  "c.proto": `syntax = "proto3"; package c; ${chain.join("\n")}
    service Flow { rpc Up(stream Link0) returns (Link0); rpc Both(stream Link0) returns (stream Link0); rpc Down(Link0) returns (stream Link0); }`,
};

Deno.test("legal but odd contracts are served", async () => {
  await using folder = await folderWith(FILES);
  const contracts = await compileProtos([folder.path]);
  using cleanup = new DisposableStack();
  const echo = cleanup.adopt(new grpc.Server(), (server) => server.forceShutdown());
  const called = [];
  for (const method of contracts.services.flatMap(({ methods }) => methods)) {
    echo.register(
      pathOf(method),
      ({ request }, done) => (called.push(pathOf(method)), done(null, request)),
      Object,
      Object,
      "unary",
    );
  }
  const port = await new Promise((resolve) =>
    echo.bindAsync("127.0.0.1:0", grpc.ServerCredentials.createInsecure(), (_error, port) => resolve(port))
  );
  const url = `grpc://127.0.0.1:${port}`;
  const application = gatewayFor([{ name: "odd", url, contracts, defaults: { access: anyone } }]);
  await using app = await serveApp(application);
  const { data, errors } = await app.graphql(`{
    oddGetIt(part: { firstName: "a", x_firstName: "b" }, Typename: "t", x_1st: 1, mood: HAPPY, Proto: "p", note: "n") {
      part { firstName x_firstName } Typename x_1st mood constructor Proto note
    }
    x_oddGetIt(string: { text: "s" }) { string { text } }
    aTwinGetNote(n: 1, inner: { n: 2 }) { inner { n } }
    bTwinGetNote(text: "b") { text }
  }`);
  assert.deepEqual([errors, data], [undefined, {
    oddGetIt: {
      ...{ part: { firstName: "a", x_firstName: "b" }, Typename: "t", x_1st: 1, mood: "GLAD" },
      ...{ constructor: null, Proto: "p", note: "n" },
    },
    x_oddGetIt: { string: { text: "s" } },
    aTwinGetNote: { inner: { n: 2 } },
    bTwinGetNote: { text: "b" },
  }]);
  assert.deepEqual(called.sort(), ["/Odd/GetIt", "/Odd/getIt", "/a.Twin/GetNote", "/b.Twin/GetNote"]);
});
