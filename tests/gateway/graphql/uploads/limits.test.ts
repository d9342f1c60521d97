import { createClient } from "@connectrpc/connect";
import { compressionGzip, createConnectTransport, createGrpcWebTransport } from "@connectrpc/connect-node";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Scanner } from "../../../gen/library/v1/covers_pb.ts";
import { listening, split, testOverBoth } from "../../../split/topologies.ts";
import { outcomeOf, until } from "../../../support/apps.ts";
import {
  bytesOf,
  END,
  form,
  head,
  join,
  MAP,
  opening,
  operationsOf,
  part,
  queryOf,
  Scan,
  scanner,
  ScanNothing,
  ScanSmall,
  send,
  single,
  SMALL,
  stall,
} from "./scanner.ts";

const [BODY, LARGE] = [100_000, 1_000_000];
const TOO_LARGE = "413 BODY_TOO_LARGE";
const started = (operations, bytes) => join(head(operations), opening("0"), new Uint8Array(bytes));

Deno.test("the limits of an upload", async (t) => {
  const { application, received } = scanner(LARGE);
  const env = { TENON_MAX_BODY_BYTES: String(BODY), TENON_MAX_ARRIVING_BYTES: "1024", TENON_MAX_VALUES: "5000" };
  await using server = await listening(application, { env });
  const outcomeFor = async (body) => {
    const before = received.length;
    const { outcome } = await send(server, body);
    assert.equal(received.length > before, outcome === "200 OK");
    return outcome;
  };
  /** `bodyOf(size)` passes at `most`, and is too large at one more. */
  const holdsAt = async (most, bodyOf) =>
    assert.deepEqual([await outcomeFor(bodyOf(most)), await outcomeFor(bodyOf(most + 1))], ["200 OK", TOO_LARGE]);
  const selecting = (selection) => (size) =>
    form({ query: `mutation ($file: Bytes!) ${selection}` }, MAP, { 0: bytesOf(size) });
  const PAGES = "mutation ($pages: [Bytes!]) { scanSmall(input: { pages: $pages }) { number } }";
  const pages = (count, map, files) =>
    form({ query: PAGES, variables: { pages: Array(count).fill(null) } }, map, files);
  const paths = (count) => Array.from({ length: count }, (_, index) => `variables.pages.${index}`);
  const field = (name) => `${name}(input: { data: $file }) { number }`;

  await t.step("are the operation's own, above and below that of bodies", async () => {
    await holdsAt(LARGE, (size) => single("scan", bytesOf(size)));
    await holdsAt(SMALL, (size) => single("scanSmall", bytesOf(size)));
    const { message } = await send(server, single("scanSmall", bytesOf(3 * LARGE)));
    assert.equal(message, "The files are too large: scanSmall takes at most 1000 bytes.");
  });

  await t.step("count all files, and each use of a file", async () => {
    const [first, second] = paths(2);
    await holdsAt(400, (size) => pages(2, { a: [first], b: [second] }, { a: bytesOf(600), b: bytesOf(size) }));
    await holdsAt(100, (size) => pages(10, { a: paths(10) }, { a: bytesOf(size) }));
    await holdsAt(500, selecting("{ scanSmall(input: { pages: [$file, $file] }) { number } }"));
    await holdsAt(
      500,
      selecting(`{ a: ${field("scanSmall")} ...F } fragment F on Mutation { b: ${field("scanSmall")} }`),
    );
    await holdsAt(SMALL, selecting(`{ ${field("scanSmall")} ${field("scanSmall")} }`));
  });

  await t.step(
    "are not lent by one operation to another",
    () => holdsAt(SMALL, selecting(`{ ${field("scan")} ${field("scanSmall")} }`)),
  );

  await t.step("leave the limit of bodies for all that is not a file", async () => {
    const padded = { ...operationsOf("scan"), padding: "x".repeat(BODY) };
    assert.equal(await outcomeFor(form(padded, MAP, { 0: "a" })), TOO_LARGE);
    assert.equal(await outcomeFor(join(part("0", bytesOf(BODY)), head(operationsOf("scan")), END)), TOO_LARGE);
    const { status } = await server.graphql(queryOf("scan"), { variables: { file: "a".repeat(BODY) } });
    assert.equal(status, 413);
  });

  await t.step("include the numbers of paths and values, and nesting", async () => {
    assert.equal(await outcomeFor(pages(1000, { a: paths(1000) }, { a: "" })), "200 OK");
    assert.equal(await outcomeFor(pages(1001, { a: paths(1001) }, { a: "" })), "413 TOO_MANY_VALUES");
    const many = Object.fromEntries(paths(1001).map((path, index) => [index, [path]]));
    assert.equal(await outcomeFor(pages(1001, many, {})), "413 TOO_MANY_VALUES");
    assert.equal(await outcomeFor(pages(5001, { a: paths(1) }, { a: "" })), "413 TOO_MANY_VALUES");
    const variables = { file: null, deep: JSON.parse("[".repeat(200) + "]".repeat(200)) };
    assert.equal(
      await outcomeFor(form({ query: queryOf("scan"), variables }, MAP, { 0: "a" })),
      "400 REQUEST_TOO_DEEP",
    );
  });

  await t.step("refuse a request without waiting for its file", async () => {
    const aliases = Array.from({ length: 101 }, (_, index) => `a${index}: ${field("scan")}`).join(" ");
    const samples = [
      [started(operationsOf("scanNothing"), 20_000), undefined, "400 UPLOAD_NOT_ALLOWED"],
      [started({ query: `mutation ($file: Bytes!) { ${aliases} }` }, 20_000), undefined, "400 TOO_MANY_ALIASES"],
      [started(operationsOf("scanSmall"), 20_000), LARGE, TOO_LARGE],
      [started(operationsOf("scanSmall"), BODY + SMALL), undefined, TOO_LARGE],
      [join(head({ query: "{ __typename }" }, {}), opening("0"), bytesOf(BODY)), undefined, TOO_LARGE],
      [join(opening("0"), bytesOf(BODY)), undefined, TOO_LARGE],
    ];
    for (const [start, length, expected] of samples) {
      using request = await stall(server, start, length);
      assert.equal(await request.outcome(), expected);
    }
  });

  await t.step("include the room for arriving bodies, which a cut upload gives up, storing nothing", async () => {
    const body = single("scan", bytesOf(LARGE));
    // An upload that overlaps with the start of the stalled one may push that out instead.
    const refused = await until(async () => {
      using _stalled = await stall(server, started(operationsOf("scan"), 900_000), LARGE);
      await new Promise((resolve) => setTimeout(resolve, 100));
      const answer = await send(server, body);
      return answer.outcome !== "200 OK" && answer;
    });
    assert.deepEqual([refused.outcome, refused.headers.get("retry-after")], ["503 OVERLOADED", "1"]);
    const before = received.length;
    await until(async () => await outcomeFor(body) === "200 OK");
    assert.equal(received.length, before + 1);
    assert.deepEqual(server.logs.filter(({ level }) => level === "error"), []);
  });

  await t.step("give room over RPC to that method alone", async () => {
    const options = { baseUrl: server.http, httpVersion: "1.1" };
    const transports = [
      createConnectTransport(options),
      createConnectTransport({ ...options, sendCompression: compressionGzip }),
      createGrpcWebTransport(options),
    ];
    for (const client of transports.map((transport) => createClient(Scanner, transport))) {
      const call = (name, size) =>
        client[name]({ data: new Uint8Array(size) }).then(() => "OK", ({ rawMessage }) => rawMessage);
      assert.deepEqual(
        [await call("scan", LARGE), await call("scan", LARGE + BODY), await call("scanNothing", BODY)],
        ["OK", `The body has more than ${LARGE + BODY} bytes`, `The body has more than ${BODY} bytes`],
      );
    }
  });
});

Deno.test("an upload must arrive in time", async () => {
  const { application, received } = scanner(LARGE);
  await using server = await listening(application, { env: { TENON_BODY_TIMEOUT: "200ms" } });
  for (const start of [opening("operations"), started(operationsOf("scan"), 50_000)]) {
    using request = await stall(server, start);
    assert.equal(await request.outcome(), "408 BODY_TOO_SLOW");
  }
  assert.deepEqual(received, []);
});

testOverBoth("uploads above the limit of bodies reach a module in another process", async (scheme) => {
  const { application, received } = scanner(12_000_000);
  await using apps = await split(application, scheme);
  const file = Buffer.alloc(12_000_000, bytesOf(1009));
  const upload = async (content, headers) => (await send(apps.gateway, single("scan", content), headers)).outcome;
  const key = { "idempotency-key": "k" };
  assert.deepEqual(await Promise.all([upload(file), upload(file), upload(file, key)]), Array(3).fill("200 OK"));
  assert.deepEqual([await upload(file, key), await upload("other", key)], ["200 OK", "200 IDEMPOTENCY_KEY_REUSED"]);
  assert.equal(await upload(join(file, "a")), TOO_LARGE);
  assert.deepEqual(received.map(({ data }) => file.equals(data)), [true, true, true]);

  const data = file.subarray(0, 5_000_000);
  const outcomes = [];
  for (const method of [Scan, ScanSmall, ScanNothing]) {
    outcomes.push(outcomeOf(await apps.gateway.call(method, { data })));
  }
  assert.deepEqual(outcomes, ["OK", "RESOURCE_EXHAUSTED", "RESOURCE_EXHAUSTED"]);
});
