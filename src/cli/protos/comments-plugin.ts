// A protoc plugin that writes `comments.ts`, from which the GraphQL schema takes its descriptions.
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { CodeGeneratorRequestSchema, CodeGeneratorResponseSchema, Edition } from "@bufbuild/protobuf/wkt";
import { commentsOf } from "../../gateway/contracts/comments.ts";

const request = fromBinary(CodeGeneratorRequestSchema, await new Response(Deno.stdin.readable).bytes());
const comments = commentsOf(request.protoFile.filter(({ name }) => request.fileToGenerate.includes(name)));
const response = create(CodeGeneratorResponseSchema, {
  // Optional fields in proto3, and editions.
  supportedFeatures: 3n,
  minimumEdition: Edition.EDITION_PROTO2,
  maximumEdition: Edition.EDITION_2024,
  file: [{
    name: "comments.ts",
    content: "// @generated from the comments of the .proto files. Do not edit.\n\n" +
      `export const comments: Readonly<Record<string, string>> = ${JSON.stringify(comments, null, 2)};\n`,
  }],
});
await ReadableStream.from([toBinary(CodeGeneratorResponseSchema, response)]).pipeTo(Deno.stdout.writable);
