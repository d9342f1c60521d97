// Arbitrary frames, cuts and splits, against a reading of the protocols that shares no code with the server.
import { ok } from "@tenon/core";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { envelope, pathOf } from "../support/clients.ts";
import { Alpha, alpha } from "../support/probe.ts";
import { serveBothWays, unframe } from "./raw.ts";

const LIMIT = 1024;
const messageOf = (text) => Buffer.from(text ? [10, text.length, ...Buffer.from(text)] : []);
const text = fc.stringMatching(/^[a-z]{0,9}$/);

/** The end of a request, and what is wrong with it. */
const ending = fc.oneof(
  { weight: 5, arbitrary: fc.constant({ bytes: [] }) },
  {
    weight: 3,
    arbitrary: fc.tuple(text, fc.oneof(fc.nat(), fc.constant(4))).map(([text, at]) => {
      const whole = envelope(messageOf(text));
      return { bytes: whole.slice(0, 1 + at % (whole.length - 1)), fault: "broken" };
    }),
  },
  fc.integer({ min: 2, max: 255 }).map((flags) => ({ bytes: envelope(messageOf("a"), flags), fault: "broken" })),
  fc.integer({ min: 1, max: LIMIT }).map((n) => ({ bytes: [0, 0, 0, n >> 8, n & 255], fault: "broken" })),
  fc.integer({ min: LIMIT + 1, max: 2 ** 32 - 1 }).map((n) => ({
    bytes: [0, n >>> 24, n >>> 16 & 255, n >>> 8 & 255, n & 255],
    fault: "large",
  })),
);

const request = fc.record({
  frames: fc.oneof(fc.constant(1), fc.nat(4)).chain((length) =>
    fc.array(fc.record({ text, zipped: fc.boolean() }), { minLength: length, maxLength: length })
  ),
  gzip: fc.boolean(),
  ending,
  splits: fc.oneof(fc.constant([]), fc.array(fc.nat(), { maxLength: 6 })),
  method: fc.constantFrom(Alpha.read, Alpha.read, Alpha.upload),
  way: fc.constantFrom(["native", "grpc"], ["native", "grpc"], ["web", "grpc-web"], ["web", "connect+proto"]),
});

Deno.test("a request is read whole or refused, however it is framed, cut and split", async () => {
  const handle = async (requests) => ok({ text: (await Array.fromAsync(requests, ({ text }) => text)).join(",") });
  await using servers = await serveBothWays({ modules: [alpha({ upload: { handle } })] }, {
    TENON_MAX_BODY_BYTES: String(LIMIT),
  });
  const seen = new Set();
  const property = fc.asyncProperty(request, async ({ frames, gzip, ending, splits, method, way: [port, type] }) => {
    const connect = type.startsWith("connect");
    if (connect && method === Alpha.read) method = Alpha.watch;
    const body = Buffer.from([
      ...frames.flatMap(({ text, zipped }) => [
        ...gzip && zipped ? envelope(gzipSync(messageOf(text)), 1) : envelope(messageOf(text)),
      ]),
      ...ending.bytes,
    ]);
    const cuts = [...new Set([0, ...splits.map((at) => at % (body.length || 1))])].sort((a, b) => a - b);
    const pieces = cuts.map((at, index) => body.subarray(at, cuts[index + 1]));
    const headers = {
      "content-type": `application/${type}`,
      [connect ? "connect-content-encoding" : "grpc-encoding"]: gzip ? "gzip" : undefined,
    };

    // With two faults, either may be found first.
    const allowed = [];
    if (ending.fault === "large") allowed.push("RESOURCE_EXHAUSTED");
    if (ending.fault === "broken") allowed.push(connect ? "INVALID_ARGUMENT" : "INTERNAL");
    if (method !== Alpha.upload && (frames.length > 1 || body.length === 0)) allowed.push("UNIMPLEMENTED");
    const echo = allowed.length > 0 ? [] : [messageOf(frames.map(({ text }) => text).join(","))];
    for (const server of servers) {
      const { code, messages } = unframe(await server[port](pathOf(method), headers, pieces));
      assert.ok(allowed.length > 0 ? allowed.includes(code) : code === "OK", `${code}, and not ${allowed}`);
      assert.deepEqual(messages.map(({ data }) => data), echo);
      seen.add(code);
    }
  });
  await fc.assert(property, { seed: 4, numRuns: 120 });
  assert.equal(seen.size, 5);
  assert.deepEqual(servers.flatMap(({ logs }) => logs).filter(({ level }) => level === "error"), []);
});
