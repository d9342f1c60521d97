// Prints how long each refusal takes, and how time grows with the input: deno run -A tests/limits/measure.ts
import { jsonItems, oversized, WRITE_ITEMS } from "./oversized.ts";
import { frame, graphql, grpc, HEAP_MB, post, READ, reasonOf, startServer, WRITE } from "./wire.ts";
import { create, toBinary } from "@bufbuild/protobuf";
import { RequestSchema } from "../gen/probe/v1/probe_pb.ts";

async function timed(send) {
  const start = performance.now();
  return { outcome: await send(), ms: performance.now() - start };
}

await using server = await startServer({ TENON_LOG_LEVEL: "info" });
console.log(`Refusals, with a heap of ${HEAP_MB} MB`);
for (const [name, send] of oversized(server)) {
  const { outcome, ms } = await timed(send);
  console.log(`${ms.toFixed(0).padStart(6)} ms  ${name}: ${outcome}`);
}

const item = { name: "saw", quantity: 1 };
const binary = (size) => toBinary(RequestSchema, create(RequestSchema, { items: Array(size).fill(item) }));
const sending = (path, type, body) => () => reasonOf(post(server, path, type, body));
let serial = 0;
const inputs = {
  "Connect JSON, items": (size) => sending(WRITE, "application/json", jsonItems(size, JSON.stringify(item))),
  "Connect binary, items": (size) => sending(WRITE, "application/proto", binary(size)),
  "gRPC, items": (size, body = frame(binary(size))) => () => grpc(server, WRITE, (stream) => stream.end(body)),
  "GraphQL, items": (size) => () => graphql(server, WRITE_ITEMS, { input: { items: Array(size).fill(item) } }),
  "Connect JSON, text of 100 bytes each": (size) =>
    sending(READ, "application/json", JSON.stringify({ text: "x".repeat(100 * size) })),
  "GraphQL, a new query of two tokens for 3": (size) => () =>
    graphql(server, `query Q${serial++} { peek(words: [${'"" '.repeat(size * 2 / 3 - 20)}]) { text } }`),
};
const sizes = [150, 1500, 15_000];
console.log(`\nMedian of 9, in ms, at sizes ${sizes.join(", ")}`);
for (const [name, make] of Object.entries(inputs)) {
  const medians = [];
  for (const size of sizes) {
    const [send, times] = [make(size), []];
    for (let run = 0; run < 12; run++) {
      const { outcome, ms } = await timed(send);
      if (outcome !== "OK") throw new Error(`${name} at ${size}: ${outcome}`);
      if (run >= 3) times.push(ms);
    }
    medians.push(times.sort((a, b) => a - b)[4].toFixed(1).padStart(8));
  }
  console.log(`${medians.join("")}  ${name}`);
}
