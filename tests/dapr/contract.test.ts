import { daprTransports } from "../../src/gateway/dapr/subscriber.ts";
import { Intake } from "../../src/gateway/intake/intake.ts";
import { createRouter } from "../../src/gateway/intake/router.ts";
import { daprTransport } from "../../src/messaging/transports/dapr/dapr.ts";
import { Deliveries } from "../../src/messaging/transports/dapr/deliveries.ts";
import { SUBSCRIPTION_METADATA } from "../../src/messaging/transports/dapr/messages.ts";
import { testContract } from "../messaging/transports/contract.ts";
import { freeAddress } from "../split/topologies.ts";
import { uniqueName } from "../support/servers.ts";
import { daprStandIn, TOKENS } from "./stand-in.ts";

const LIMITS = { inFlight: 100, headerBytes: 16384, bodyBytes: 1024, arrivingBytes: 1 << 24, bodyTimeoutMs: 30_000 };

/** Each transport is a process with a port and a sidecar. Those with consumers are instances of one app id. */
function throughSidecars(startSidecar) {
  const name = uniqueName().replaceAll("_", "-");
  const topic = `${name}.events`;
  return async (options) => {
    const { log } = options;
    const hosted = options.subscriptions.filter(({ receive }) => receive);
    const subscribes = hosted.length > 0;
    async function distribute(events) {
      for (const { types, receive } of hosted) {
        await receive(events.map(({ envelope }) => envelope).filter(({ type }) => types.includes(type)));
      }
      return [];
    }
    const closing = new AbortController();
    const deliveries = new Deliveries({ inboxes: [{ distribute }], topic, holdMs: 30_000, batchSize: 200, log });
    const intake = new Intake({ routes: [], httpRoutes: [], log }, {
      limits: LIMITS,
      origins: [],
      stopping: closing.signal,
    });
    const { own, stray } = daprTransports(intake, {
      token: TOKENS.appToken,
      maxBytes: 1 << 23,
      subscriptions: () =>
        subscribes ? [{ pubsubname: "pubsub", topic, route: "/dapr/events", metadata: SUBSCRIPTION_METADATA }] : [],
      accept: (...delivery) => deliveries.accept(...delivery, closing.signal),
    });
    const fetch = createRouter(intake, [own, stray], () => new Response(null, { status: 404 }));
    const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, fetch);
    const sidecar = await startSidecar(subscribes ? name : `${name}-p`, server.addr.port);
    const address = { url: new URL(sidecar.url), token: TOKENS.token };
    const transport = daprTransport({ sidecar: address, pubsub: "pubsub", topic, maxBytes: 4 << 20, subscribes })(
      options,
    );
    async function close() {
      if (closing.signal.aborted) return;
      closing.abort();
      await Promise.all([transport.close(), sidecar[Symbol.asyncDispose](), server.shutdown()]);
    }
    return { ...transport, close };
  };
}

testContract("Dapr's stand-in", {
  create(cleanup) {
    const dapr = cleanup.use(daprStandIn());
    return throughSidecars((appId, port) => dapr.sidecar({ appId, app: `http://127.0.0.1:${port}`, ...TOKENS }));
  },
});

// A folder with a component named "pubsub" that keeps the order, and events for a new app id. `daprd` is on the PATH.
const resources = Deno.env.get("TENON_TEST_DAPR_RESOURCES")?.trim();

function startDaprd(appId, appPort) {
  const [{ env: api }, { env: internal }] = [freeAddress(), freeAddress()];
  const flags = {
    "app-id": appId,
    "app-port": appPort,
    "resources-path": resources,
    "dapr-listen-addresses": "127.0.0.1",
    "dapr-internal-grpc-listen-address": "127.0.0.1",
    "dapr-http-port": api.PORT,
    "dapr-grpc-port": api.GRPC_PORT,
    "dapr-internal-grpc-port": internal.GRPC_PORT,
    "dapr-graceful-shutdown-seconds": 1,
    "enable-metrics": false,
    "log-level": "warn",
  };
  const child = new Deno.Command("daprd", {
    args: Object.entries(flags).map(([name, value]) => `--${name}=${value}`),
    env: { DAPR_API_TOKEN: TOKENS.token, APP_API_TOKEN: TOKENS.appToken },
  }).spawn();
  return { url: `http://127.0.0.1:${api.PORT}`, [Symbol.asyncDispose]: () => child[Symbol.asyncDispose]() };
}

// CI has no sidecar, so this alone may be skipped there.
if (resources) testContract("Dapr", { create: () => throughSidecars(startDaprd) });
else Deno.test({ name: "Dapr keeps the contract (needs TENON_TEST_DAPR_RESOURCES)", ignore: true, fn() {} });
