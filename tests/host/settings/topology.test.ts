import assert from "node:assert/strict";
import { planApplication } from "../../../src/host/composition/plan.ts";
import { shop } from "../../../src/main.ts";
import { startApp } from "../../support/apps.ts";
import { alpha, beta } from "../../support/probe.ts";

const SOMEWHERE = "http://127.0.0.1:1";
const DATABASE_URL = "postgres://127.0.0.1:1/shop";
const OTHER_DATABASE = "postgres://127.0.0.1:1/other";
const AMQP_URL = "amqp://127.0.0.1:1";
const everywhere = Object.fromEntries(
  shop.modules.map(({ name }) => [`TENON_REMOTE_${name.toUpperCase()}`, SOMEWHERE]),
);
const production = { TENON_ENV: "production", JWT_SECRET: crypto.randomUUID(), DATABASE_URL };
const hosted = (env) => planApplication(shop, env).topology.hosted.map(({ name }) => name).join();

const refused = {
  "a module that is nowhere": [
    { ...everywhere, TENON_MODULES: "none", TENON_REMOTE_CATALOG: "" },
    /^Module "catalog" is nowhere\. .* set TENON_REMOTE_CATALOG/,
  ],
  "an unknown module in the list": [{ ...everywhere, TENON_MODULES: "catalogue" }, /^TENON_MODULES lists "catalogue"/],
  '"none" beside a module': [{ ...everywhere, TENON_MODULES: "none,identity" }, /^TENON_MODULES lists "none"/],
  "an address for an unknown module": [
    { TENON_REMOTE_CATALOGUE: SOMEWHERE },
    /^TENON_REMOTE_CATALOGUE names no module/,
  ],
  "an address without a scheme": [{ TENON_REMOTE_IDENTITY: "identity:4000" }, /^TENON_REMOTE_IDENTITY must be URLs/],
  "an address with a password": [{ TENON_REMOTE_IDENTITY: "http://:hunter2@127.0.0.1:1" }, /must be URLs[^2]*$/],
  "an address with a query": [{ TENON_REMOTE_IDENTITY: `${SOMEWHERE}/?a=b` }, /must be URLs/],
  "events out of an embedded database": [{ TENON_REMOTE_CATALOG: SOMEWHERE }, /no transport in common\. Set AMQP_URL/],
  "events between two databases of one process": [{ DATABASE_URL, DATABASE_URL_CATALOG: OTHER_DATABASE }, /in common/],
  "events out of a module's own database": [
    { ...everywhere, TENON_MODULES: "catalog", DATABASE_URL, DATABASE_URL_CATALOG: OTHER_DATABASE },
    /in common/,
  ],
  "events for a remote module that has its own database": [
    { TENON_REMOTE_CATALOG: SOMEWHERE, DATABASE_URL, DATABASE_URL_CATALOG: OTHER_DATABASE },
    /in common/,
  ],
  "a production caller without a service secret": [
    { ...production, TENON_REMOTE_CATALOG: SOMEWHERE },
    /TENON_SERVICE_SECRET must be set/,
  ],
  "a production callee without a service secret": [
    { ...production, ...everywhere, TENON_MODULES: "catalog" },
    /TENON_SERVICE_SECRET must be set/,
  ],
};
for (const [name, [env, message]] of Object.entries(refused)) {
  Deno.test(`the start is refused for ${name}`, () => {
    assert.throws(() => planApplication(shop, env), { name: "StartupError", message });
  });
}

Deno.test("a process hosts the modules that it lists, or else those without an address", () => {
  assert.equal(hosted({ TENON_REMOTE_IDENTITY: SOMEWHERE }), "catalog,orders,payments,reporting");
  assert.equal(hosted({ ...everywhere, DATABASE_URL, TENON_MODULES: "Orders, catalog" }), "catalog,orders");
  assert.equal(hosted({ ...everywhere, AMQP_URL, TENON_MODULES: "orders" }), "orders");
  assert.equal(hosted({ ...everywhere, TENON_ENV: "production" }), "");
  assert.equal(
    hosted({ ...everywhere, TENON_MODULES: "orders", DATABASE_URL_ORDERS: DATABASE_URL, DATABASE_URL }),
    "orders",
  );
});

Deno.test("a process opens no database and runs no setup for a module that it does not host", async () => {
  const ran = [];
  const setup = ({ operation }) => void ran.push(operation.module);
  await using _app = await startApp({ modules: [alpha({ setup }), beta({ setup, tables: true })] }, {
    env: { TENON_REMOTE_BETA: SOMEWHERE, DATABASE_URL_BETA: DATABASE_URL },
  });
  assert.deepEqual(ran, ["alpha"]);
});
