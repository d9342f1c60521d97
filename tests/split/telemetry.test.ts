import assert from "node:assert/strict";
import { shop } from "../../src/main.ts";
import { spanning } from "../../src/mediator/features/telemetry/telemetry.ts";
import { PASSWORD, PRODUCTION } from "../modules/shop.ts";
import { migrateDatabases, until } from "../support/apps.ts";
import { freshPlace } from "../support/places.ts";
import { spawnDeno, spawnServer } from "../support/processes.ts";
import { testWith } from "../support/servers.ts";
import { SHOP, shopClient } from "./shop-suite.ts";
import { freeAddress } from "./topologies.ts";

const flatten = (attributes = []) =>
  Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));

/** Receives OTLP as JSON. `spans` and `points` each name their `service`. */
function otlpReceiver() {
  const received = { spans: [], points: [], text: "" };
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const text = await request.text();
    received.text += text;
    const { resourceSpans = [], resourceMetrics = [] } = JSON.parse(text);
    for (const { resource, scopeSpans = [], scopeMetrics = [] } of [...resourceSpans, ...resourceMetrics]) {
      const service = flatten(resource.attributes)["service.name"];
      for (const span of scopeSpans.flatMap(({ spans }) => spans)) {
        received.spans.push({ ...span, service, attributes: flatten(span.attributes) });
      }
      for (const { name, sum, gauge, histogram } of scopeMetrics.flatMap(({ metrics }) => metrics)) {
        for (const point of (sum ?? gauge ?? histogram).dataPoints) {
          received.points.push({ ...point, name, service, ...flatten(point.attributes) });
        }
      }
    }
    return Response.json({});
  });
  return Object.assign(received, {
    url: `http://127.0.0.1:${server.addr.port}`,
    [Symbol.asyncDispose]: () => server.shutdown(),
  });
}

testWith(["DATABASE_URL"], "real processes export OTLP", async (t) => {
  await using receiver = otlpReceiver();
  await using place = await freshPlace("postgres");
  await migrateDatabases(shop, place.env);
  const at = { gateway: freeAddress(), orders: freeAddress(), catalog: freeAddress(), payments: freeAddress() };
  const hosts = { gateway: "none", orders: "orders,reporting", catalog: "catalog", payments: "payments,identity" };
  await using cleanup = new AsyncDisposableStack();
  const starts = await Promise.allSettled(
    Object.entries(hosts).map(async ([name, TENON_MODULES]) =>
      cleanup.use(
        await spawnServer({
          ...place.env,
          ...PRODUCTION,
          ...SHOP,
          ...at[name].env,
          TENON_MODULES,
          // The trace crosses both protocols.
          TENON_REMOTE_ORDERS: at.orders.http,
          TENON_REMOTE_CATALOG: at.catalog.grpc,
          TENON_REMOTE_REPORTING: at.orders.http,
          TENON_REMOTE_PAYMENTS: at.payments.http,
          TENON_REMOTE_IDENTITY: at.payments.http,
          OTEL_DENO: "true",
          OTEL_SERVICE_NAME: name,
          OTEL_EXPORTER_OTLP_ENDPOINT: receiver.url,
          OTEL_EXPORTER_OTLP_PROTOCOL: "http/json",
          OTEL_BSP_SCHEDULE_DELAY: "100",
          // So only at the exit, which Deno never finishes if it meets a periodic export.
          OTEL_METRIC_EXPORT_INTERVAL: "3600000",
        }),
      )
    ),
  );
  assert.deepEqual(starts.flatMap(({ reason }) => reason ?? []), []);
  const { login, addLamp, credit, order, data, error } = shopClient(at.gateway.http);
  const admin = await login("admin");
  const lamp = await addLamp(admin);
  await credit(admin, 5000, admin);

  await t.step("one connected trace leads from a mutation through orders, catalog and payments", async () => {
    const [traceId, clientSpan] = ["ab".repeat(16), "cd".repeat(8)];
    await order(lamp, 1, { ...admin, headers: { traceparent: `00-${traceId}-${clientSpan}-01` } });
    const trace = () => receiver.spans.filter((span) => span.traceId === traceId);
    const parentOf = (span) => trace().find(({ spanId }) => spanId === span.parentSpanId);
    const orphans = () => trace().filter((span) => !parentOf(span) && span.parentSpanId !== clientSpan);
    const named = (service, name) =>
      trace().find((span) => span.service === service && (span.attributes["tenon.operation"] ?? span.name) === name);
    await until(() =>
      named("orders", "reporting.tally.OrderConfirmed") && named("payments", "payments.charges.PaymentRequested")
    );
    await until(() => orphans().length === 0, "every span to have its parent", 10_000);
    const path = (span) => span ? [...path(parentOf(span)), `${span.service}: ${span.name}`] : [];
    const ownSpans = (span) => path(span).filter((step) => !step.endsWith("POST"));

    assert.deepEqual(ownSpans(named("payments", "payments.charges.PaymentRequested")), [
      "gateway: orders.PlaceOrder",
      "orders: orders.PlaceOrder",
      "orders: create shop.orders.v1.OrderPlaced",
      "orders: process shop.orders.v1.OrderPlaced",
      "orders: create shop.orders.v1.StockRequested",
      "catalog: process shop.orders.v1.StockRequested",
      "catalog: create shop.catalog.v2.StockReserved",
      "orders: process shop.catalog.v2.StockReserved",
      "orders: create shop.orders.v1.PaymentRequested",
      "payments: process shop.orders.v1.PaymentRequested",
    ]);
    const processed = named("payments", "payments.charges.PaymentRequested");
    const created = parentOf(processed);
    const linksIt = ({ links }) => links?.some(({ spanId }) => spanId === created.spanId);
    const sent = await until(() => receiver.spans.find((span) => span.name.startsWith("send") && linksIt(span)));
    assert.ok(linksIt(processed));
    // In OTLP, these are a producer, a client and a consumer.
    assert.deepEqual([created, sent, processed].map(({ kind }) => kind), [4, 3, 5]);
    assert.equal(Number(sent.attributes["messaging.batch.message_count"]), sent.links.length);
    assert.partialDeepStrictEqual(processed.attributes, {
      "messaging.system": "postgresql",
      "messaging.operation.type": "process",
      "messaging.consumer.group.name": "payments.charges",
      "messaging.message.id": created.attributes["messaging.message.id"],
      "tenon.event": "shop.orders.v1.PaymentRequested",
    });
    const lookUp = named("catalog", "catalog.BatchGetProducts");
    const select = trace().find((span) => span.parentSpanId === lookUp.spanId && span.name === "SELECT");
    assert.deepEqual(ownSpans(select).slice(1), [
      "orders: orders.PlaceOrder",
      "orders: catalog.BatchGetProducts",
      "catalog: catalog.BatchGetProducts",
      "catalog: SELECT",
    ]);
    assert.match(select.attributes["db.query.text"], /from "catalog"\."products"/);
    assert.equal(lookUp.attributes["enduser.id"], admin.user.id);
  });

  await t.step("SIGTERM sends what is left, and nothing that was sent holds a secret or a row's value", async () => {
    for (let count = 0; count < 3; count++) await data(`{ product(id: "${lamp.id}") { id } }`);
    await error("{ wallet { balanceCents } }");
    await data("{ me { id } }", admin);
    const ends = await Promise.all(starts.map(({ value }) => value.kill("SIGTERM")));
    assert.deepEqual(ends.map(({ code }) => code), [0, 0, 0, 0]);
    assert.ok(receiver.spans.some(({ name, service }) => name.endsWith("Me") && service === "payments"));
    const secrets = [PASSWORD, admin.token, PRODUCTION.JWT_SECRET, PRODUCTION.TENON_SERVICE_SECRET, "eyJ", "Lamp"];
    assert.deepEqual([...secrets, SHOP.ADMIN_EMAIL].filter((secret) => receiver.text.includes(secret)), []);
  });

  await t.step("metrics count calls, failures, durations, remote calls, cache hits and the outbox's lag", () => {
    const wanted = [
      { name: "tenon.operation.calls", "tenon.operation": "orders.PlaceOrder", "tenon.outcome": "OK" },
      { name: "tenon.operation.calls", service: "payments", "tenon.outcome": "UNAUTHENTICATED" },
      { name: "tenon.operation.duration", "tenon.operation": "payments.charges.PaymentRequested" },
      { name: "tenon.remote.duration", service: "gateway", "tenon.operation": "orders.PlaceOrder" },
      { name: "tenon.cache.lookups", service: "catalog", "tenon.cache.hit": true },
      { name: "tenon.cache.lookups", service: "catalog", "tenon.cache.hit": false },
      { name: "tenon.outbox.lag", service: "orders" },
    ];
    for (const labels of wanted) {
      const matches = (point) => Object.entries(labels).every(([key, value]) => point[key] === value);
      assert.ok(receiver.points.some(matches), JSON.stringify(labels));
    }
  });
});

Deno.test("without a tracer, the telemetry behavior adds no step", () => {
  const next = () => {};
  for (const remote of [false, true]) assert.equal(spanning(undefined, remote)({ info: {} }, next), next);
});

Deno.test("a process exits though the outbox's lag is being read", async () => {
  await using receiver = otlpReceiver();
  const script = `import { observeOutboxLag } from "./src/host/observe/open-telemetry.ts";
observeOutboxLag(() => (setTimeout(() => Deno.exit(0), 100), new Promise(() => {})));
setInterval(() => {}, 1000);`;
  const env = {
    OTEL_DENO: "true",
    OTEL_EXPORTER_OTLP_ENDPOINT: receiver.url,
    OTEL_EXPORTER_OTLP_PROTOCOL: "http/json",
    OTEL_METRIC_EXPORT_INTERVAL: "10000",
  };
  await using process = spawnDeno(["eval", script], { env });
  assert.equal((await until(() => process.status, "the exit", 20_000)).code, 0, process.stderr);
});
