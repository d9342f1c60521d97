import { ok, role } from "@tenon/core";
import assert from "node:assert/strict";
import { LIMITS, RequestBuffer } from "../../src/console/request-buffer.ts";
import { inTreeOrder, timeScale } from "../../src/console/page/timeline.js";
import { Alpha, alpha, Beta, beta } from "../support/probe.ts";
import { startWithConsole } from "./fixtures.ts";

const callsBeta = { dependsOn: ["beta"], read: { handle: (request, { call }) => call(Beta.look, request) } };

async function latest(app) {
  const [summary] = await app.ask("requests/list");
  return { summary, ...await app.ask("requests/get", { id: summary.id }) };
}

Deno.test("a call to another module is a step below its caller, and both are counted", async () => {
  await using app = await startWithConsole({ modules: [alpha(callsBeta), beta()] });
  await app.call(Alpha.read, { text: "first" });
  await app.call(Alpha.read, { text: "second" });
  const { summary, spans } = await latest(app);
  assert.deepEqual(summary.modules, ["alpha", "beta"]);
  assert.deepEqual(inTreeOrder(spans).map(({ span, depth }) => [span.name, depth, span.response]), [
    ["alpha.Read", 0, '{"text":"second"}'],
    ["beta.Look", 1, '{"text":"second"}'],
  ]);
  assert.equal((await app.ask("usage"))["beta.Look@1"].calls, 2);
});

Deno.test("a refusal names its behavior, and a token made for the role gets past it", async () => {
  await using app = await startWithConsole({ modules: [alpha({ write: { access: role("editor") } })] });
  assert.deepEqual((await app.ask("application")).roles, ["editor"]);
  const write = async (roles) => {
    const headers = { authorization: `Bearer ${await app.ask("token", { id: "ada", roles })}` };
    await app.send("/probe.v1.AlphaService/Write", { input: {}, headers });
    const { summary, spans } = await latest(app);
    return [summary.refusedBy, spans[0].failure?.reason];
  };
  assert.deepEqual(await write([]), ["access", "ROLE_MISSING"]);
  assert.deepEqual(await write(["editor"]), [undefined, undefined]);
});

Deno.test("another tracer still gets every span, and its trace contexts are the ones in use", async () => {
  const ended = [];
  let next = 0;
  const inner = {
    start: ({ name, parent }) => ({
      traceparent: `00-${"a".repeat(32)}-${String(++next).repeat(16)}-01`,
      within: (work) => work(),
      end: () => ended.push([name, parent?.split("-")[2]]),
    }),
  };
  await using app = await startWithConsole({ modules: [alpha(callsBeta), beta()] }, { inner });
  await app.call(Alpha.read, {});
  assert.deepEqual(ended, [["beta.Look", "1".repeat(16)], ["alpha.Read", undefined]]);
  assert.deepEqual(inTreeOrder((await latest(app)).spans).map(({ depth }) => depth), [0, 1]);
});

Deno.test("a module in another process is marked remote, in the map and in the waterfall", async () => {
  const application = { modules: [alpha(callsBeta), beta({ look: { handle: () => ok({}) } })] };
  const env = { TENON_SERVICE_SECRET: crypto.randomUUID() };
  await using other = await startWithConsole(application, { env });
  const { http } = await other.listen();
  await using app = await startWithConsole(application, { env: { ...env, TENON_REMOTE_BETA: http } });
  await app.call(Alpha.read, {});
  const { id, spans } = await latest(app);
  assert.deepEqual(spans.map(({ kind }) => kind), ["operation", "remote"]);
  assert.equal((await other.ask("requests/get", { id })).spans[0].name, "beta.Look");
  const { modules, arrows } = (await app.ask("application")).map;
  assert.deepEqual(modules.map(({ remote, addresses }) => [remote, addresses]), [[false, []], [true, [http]]]);
  assert.deepEqual(arrows.map(({ from, to, label }) => [from, to, label]), [["alpha", "beta", "calls, remote"]]);
});

Deno.test("the buffer keeps the latest requests, within its limits on requests and on spans", () => {
  const fill = (requests, spans) => {
    const buffer = new RequestBuffer();
    for (let start = 0; start < requests; start++) {
      for (let n = 0; n < spans; n++) buffer.add(`r${start}`, { id: `s${n}`, start, attributes: {} });
    }
    return buffer;
  };
  const many = fill(LIMITS.requests + 5, 1).summaries();
  assert.deepEqual([many.length, many[0].id, many.at(-1).id], [LIMITS.requests, `r${LIMITS.requests + 4}`, "r5"]);
  const large = fill(30, LIMITS.spansPerRequest + 7);
  assert.deepEqual([large.get("r29").spans.length, large.get("r29").omitted], [LIMITS.spansPerRequest, 7]);
  assert.equal(large.summaries().length, LIMITS.spans / LIMITS.spansPerRequest);
});

Deno.test("a long pause takes little of a waterfall's width", () => {
  const { shareOf, cuts, totalMs } = timeScale([{ start: 0, durationMs: 10 }, { start: 60_000, durationMs: 10 }]);
  assert.deepEqual([0, 10, 60_000, 60_010].map(shareOf), [0, 10 / 21, 11 / 21, 1]);
  assert.deepEqual([cuts, totalMs], [[0.5], 60_010]);
});
