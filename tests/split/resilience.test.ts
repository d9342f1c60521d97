import { fail, ok } from "@tenon/core";
import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { outcomeOf, startApp, until, valueOf } from "../support/apps.ts";
import { Alpha, alpha, Beta, beta } from "../support/probe.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";
import { freeAddress, listening, probe, split, testOverBoth } from "./topologies.ts";

const gatewayTo = (urls, module = beta()) =>
  listening({ modules: [module] }, { env: { [`TENON_REMOTE_${module.name.toUpperCase()}`]: urls.join() } });
const named = (text) => listening({ modules: [beta({ look: { handle: () => ok({ text }) } })] });
const times = (count, work) => Promise.all(Array.from({ length: count }, work));
async function inTurn(count, work) {
  const results = [];
  while (results.length < count) results.push(await work());
  return results;
}

/** Counts its connections, and hands each to `onConnection`. */
async function tcpServer(scheme, onConnection) {
  const sockets = [];
  const server = net.createServer((socket) => {
    sockets.push(socket.on("error", () => {}));
    onConnection(socket);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    sockets,
    url: `${scheme}://127.0.0.1:${server.address().port}`,
    [Symbol.dispose]: () => (sockets.forEach((socket) => socket.destroy()), void server.close()),
  };
}

testOverBoth("calls take several addresses in turn", async (scheme) => {
  await using one = await named("one");
  await using two = await named("two");
  await using gateway = await gatewayTo([one.urls[scheme], two.urls[scheme]]);
  const answers = await inTurn(4, async () => valueOf(await gateway.call(Beta.look, {})).text);
  assert.deepEqual(answers, ["one", "two", "one", "two"]);
});

testOverBoth("calls reuse their connections", async (scheme) => {
  await using callee = await named("one");
  using counting = await tcpServer(scheme, (socket) => {
    const onward = net.connect(Number(new URL(callee.urls[scheme]).port), "127.0.0.1").on("error", () => {});
    socket.setNoDelay().on("close", () => onward.destroy()).pipe(onward.setNoDelay()).pipe(socket);
  });
  await using gateway = await gatewayTo([counting.url]);
  await inTurn(30, async () => valueOf(await gateway.call(Beta.look, {})));
  assert.ok(counting.sockets.length <= 3, `${counting.sockets.length} connections`);
});

testOverBoth("a lost answer is retried for a query and a keyed command, and for no other", async (scheme) => {
  let runs, proxy;
  const handle = () => {
    // The first answer never arrives.
    if (++runs === 1) proxy.down(), proxy.up();
    return ok({ number: runs });
  };
  const module = beta({ look: { handle }, change: { handle } });
  await using callee = await listening({ modules: [module] });
  await using _proxy = proxy = await tcpProxy(callee.urls[scheme]);
  await using gateway = await gatewayTo([proxy.url], module);
  const attempt = async (method, options) => {
    runs = 0;
    const result = await gateway.call(method, {}, options);
    return [result.failure?.reason ?? "OK", runs];
  };
  assert.deepEqual(await attempt(Beta.look), ["OK", 2]);
  assert.deepEqual(await attempt(Beta.change), ["UNREACHABLE", 1]);
  const token = await callee.issueToken({ id: "ann" });
  runs = 0;
  const keyed = await gateway.graphql("mutation { change(input: {}) { number } }", {
    token,
    headers: { "idempotency-key": "key" },
  });
  assert.deepEqual([keyed.errors, runs], [undefined, keyed.data.change.number]);
});

testOverBoth("a callee's own UNAVAILABLE is not retried, and opens no circuit", async (scheme) => {
  let runs = 0;
  const handle = () => (runs++, fail("UNAVAILABLE", "CLOSED_TODAY", "Closed"));
  await using apps = await split({ modules: [beta({ look: { handle } })] }, scheme);
  const reasons = await inTurn(10, async () => (await apps.gateway.call(Beta.look, {})).failure.reason);
  assert.deepEqual([new Set(reasons), runs], [new Set(["CLOSED_TODAY"]), 10]);
});

testOverBoth("an open circuit sends nothing, and closes by itself once the module is back", async (scheme) => {
  const address = freeAddress();
  await using gateway = await gatewayTo([address[scheme]]);
  const attempts = () => gateway.logs.filter(({ message }) => message === "A remote call failed").length;
  const reasons = await inTurn(40, async () => (await gateway.call(Beta.change, {})).failure.reason);
  assert.deepEqual(new Set(reasons), new Set(["UNREACHABLE"]));
  assert.ok(attempts() >= 5 && attempts() < 15, `${attempts()} attempts`);
  await using _callee = await listening({ modules: [beta()] }, { env: address.env });
  await until(async () => (await gateway.call(Beta.change, {})).ok);
  assert.ok(gateway.logs.some(({ message }) => message === "A remote module answers again"));
});

testOverBoth("an address that is back is used at once when the other one fails", async (scheme) => {
  const address = freeAddress();
  await using other = await named("other");
  await using gateway = await gatewayTo([address[scheme], other.urls[scheme]]);
  await inTurn(12, () => gateway.call(Beta.look, {}));
  await using _back = await listening({ modules: [beta()] }, { env: address.env });
  await other.stop();
  assert.deepEqual(new Set((await times(20, () => gateway.call(Beta.look, {}))).map(outcomeOf)), new Set(["OK"]));
});

testOverBoth("queries and streams pass over a dead address", async (scheme) => {
  await using callee = await listening({ modules: [alpha()] });
  await using gateway = await gatewayTo([freeAddress()[scheme], callee.urls[scheme]], alpha());
  const streams = await inTurn(2, () => Array.fromAsync(gateway.call(Alpha.watch, {})));
  assert.deepEqual(streams.flat().map(outcomeOf), ["OK", "OK"]);
  assert.deepEqual(new Set((await inTurn(12, () => gateway.call(Alpha.read, {}))).map(outcomeOf)), new Set(["OK"]));
});

testOverBoth("a callee that accepts and stalls costs the deadline, and reads as down", async (scheme) => {
  using stalled = await tcpServer(scheme, () => {});
  await using gateway = await gatewayTo([stalled.url]);
  assert.equal(outcomeOf(await gateway.call(Beta.look, {}, { timeout: "200ms" })), "DEADLINE_EXCEEDED");
  assert.deepEqual(await probe(gateway.http, "ready"), { status: 200, checks: { "module:beta": "down" } });
});

testOverBoth("while a stalled address is on trial, calls and streams go to the others", async (scheme) => {
  await using callee = await listening({ modules: [alpha()] });
  let stalls = false;
  let accepted = false;
  using flaky = await tcpServer(scheme, (socket) => stalls ? accepted = true : socket.destroy());
  await using gateway = await gatewayTo([flaky.url, callee.urls[scheme]], alpha());
  await inTurn(12, () => gateway.call(Alpha.read, {}));
  stalls = true;
  const leave = new AbortController();
  const calls = [];
  await until(() => accepted || void calls.push(gateway.call(Alpha.read, {}, { signal: leave.signal })));
  const options = { timeout: "3s" };
  const during = await times(4, () => gateway.call(Alpha.read, {}, options));
  const streams = await times(2, () => Array.fromAsync(gateway.call(Alpha.watch, {}, options)));
  leave.abort();
  await Promise.all(calls);
  assert.deepEqual([...during, ...streams.flat()].map(outcomeOf), Array(6).fill("OK"));
});

Deno.test("a gRPC connection that has gone silent is replaced", async () => {
  await using callee = await named("one");
  await using proxy = await tcpProxy(callee.urls.grpc);
  await using gateway = await gatewayTo([proxy.url]);
  valueOf(await gateway.call(Beta.look, {}));
  proxy.stall();
  proxy.up();
  assert.equal(outcomeOf(await gateway.call(Beta.look, {}, { timeout: "2100ms" })), "DEADLINE_EXCEEDED");
  assert.equal(outcomeOf(await gateway.call(Beta.look, {}, { timeout: "3s" })), "OK");
});

testOverBoth("a module that is stopping does not open the circuit of those that call it", async (scheme) => {
  const held = Promise.withResolvers();
  let entered = false;
  await using apps = await split({
    modules: [
      alpha({ dependsOn: ["beta"], read: { handle: (request, { call }) => call(Beta.look, request) } }),
      beta({ change: { handle: () => (entered = true, held.promise) } }),
    ],
  }, scheme);
  const running = apps.beta.call(Beta.change, {});
  await until(() => entered);
  const stopped = apps.beta.stop();
  const failures = await times(8, async () => (await apps.gateway.call(Alpha.read, {})).failure.message);
  const unrelated = await apps.gateway.call(Alpha.write, {});
  held.resolve(ok({}));
  await Promise.all([running, stopped]);
  assert.equal(outcomeOf(unrelated), "OK");
  assert.deepEqual(new Set(failures), new Set(['The module "beta" cannot be reached. Try again later.']));
});

Deno.test("an overloaded address is asked once, keeps its circuit closed, and passes its refusal on", async () => {
  let asked = 0;
  const held = Promise.withResolvers();
  await using callee = await startApp({ modules: [beta({ change: { handle: () => held.promise } })] }, {
    env: { TENON_MAX_IN_FLIGHT: "1" },
  });
  await using server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    (request) => (asked++, callee.fetch(request)),
  );
  await using gateway = await gatewayTo([`http://127.0.0.1:${server.addr.port}`]);
  const running = callee.call(Beta.change, {});
  const failures = await inTurn(8, async () => (await gateway.call(Beta.look, {})).failure);
  held.resolve(ok({}));
  await running;
  assert.deepEqual(new Set(failures.map((it) => `${it.reason} ${it.retryAfterMs}`)), new Set(["OVERLOADED 1000"]));
  assert.equal(asked, 8);
});

Deno.test("a proxy's error page is a failure of the transport", async () => {
  await using callee = await named("one");
  const page = () => new Response("<h1>Bad gateway</h1>", { status: 502 });
  await using proxy = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, page);
  const url = `http://127.0.0.1:${proxy.addr.port}`;
  await using alone = await gatewayTo([url]);
  assert.match((await alone.call(Beta.look, {})).failure.message, /answered with HTTP 502/);
  await using gateway = await gatewayTo([url, callee.http]);
  assert.equal(valueOf(await gateway.call(Beta.look, {})).text, "one");
});
