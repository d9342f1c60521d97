import assert from "node:assert/strict";
import { shop } from "../../src/main.ts";
import { PRODUCTION } from "../modules/shop.ts";
import { migrateDatabases, startApp, until } from "../support/apps.ts";
import { freshPlace } from "../support/places.ts";
import { spawnServer } from "../support/processes.ts";
import { testWith } from "../support/servers.ts";
import { freeAddress, PROTOCOLS } from "./topologies.ts";

const application = { modules: shop.modules.filter(({ name }) => name === "catalog") };
const CLIENTS = 4;
const LOAD_LIMIT_MS = 120_000;

for (const [protocol, scheme] of PROTOCOLS) {
  testWith(["DATABASE_URL"], `two catalog processes behind a gateway, over ${protocol}`, async (t) => {
    await using place = await freshPlace("postgres");
    await migrateDatabases(application, place.env);
    const addresses = [freeAddress(), freeAddress()];
    const nowhere = freeAddress();
    const elsewhere = shop.modules.map(({ name }) => [`TENON_REMOTE_${name.toUpperCase()}`, nowhere.http]);
    const env = {
      ...PRODUCTION,
      ...Object.fromEntries(elsewhere),
      DATABASE_POOL_SIZE: "4",
      TENON_REMOTE_CATALOG: addresses.map((address) => address[scheme]).join(),
    };
    await using cleanup = new AsyncDisposableStack();
    const launch = async (index) =>
      cleanup.use(await spawnServer({ ...place.env, ...env, ...addresses[index].env, TENON_MODULES: "catalog" }));
    const catalogs = [await launch(0), await launch(1)];
    await using gateway = await startApp(shop, { env: { ...env, TENON_MODULES: "none" } });
    const ask = async () =>
      (await gateway.graphql("{ products { nodes { id } } }")).errors?.[0].extensions.reason ?? "OK";

    await t.step("a rolling restart under steady load fails no query", async () => {
      const outcomes = [];
      let end = Date.now() + LOAD_LIMIT_MS;
      const load = Array.from({ length: CLIENTS }, async () => {
        while (Date.now() < end) {
          outcomes.push(await ask());
          await new Promise((resolve) => setTimeout(resolve, 5));
        }
      });
      const serving = (index) => until(() => catalogs[index].stdout.split("ListProducts").length > 10);
      try {
        for (const index of [0, 1]) {
          await serving(index);
          assert.equal((await catalogs[index].kill("SIGTERM")).code, 0);
          assert.doesNotMatch(catalogs[index].stdout, /TENON_SHUTDOWN_TIMEOUT/);
          catalogs[index] = await launch(index);
          // As an orchestrator does, the next one is stopped as soon as this one is ready.
        }
        await serving(1);
      } finally {
        end = 0;
        await Promise.all(load);
      }
      assert.deepEqual(new Set(outcomes), new Set(["OK"]));
    });

    await t.step("after kill -9 of both, queries fail without waiting, and recover by themselves", async () => {
      const inFlight = Array.from({ length: 20 }, ask);
      await Promise.all(catalogs.map((catalog) => catalog.kill("SIGKILL")));
      assert.deepEqual((await Promise.all(inFlight)).filter((reason) => !/^(OK|UNREACHABLE)$/.test(reason)), []);
      for (let count = 0; count < 20; count++) assert.equal(await ask(), "UNREACHABLE");
      await launch(1);
      await until(async () => await ask() === "OK");
    });
  });
}
