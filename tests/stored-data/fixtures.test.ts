import assert from "node:assert/strict";
import manifest from "../../package.json" with { type: "json" };
import { freshPlace } from "../support/places.ts";
import { testOnBothDatabases } from "../support/servers.ts";
import { finishUsedShop, loadUsedShop, RELEASES } from "./used-shop.ts";

// If one of these fails, add a migration or an upgrade. The dumps stand for users' data, and never change.
for (const release of RELEASES) {
  testOnBothDatabases(`a shop that ${release} left with events in flight opens and finishes`, async (database) => {
    await using place = await freshPlace(database);
    await loadUsedShop(place, release);
    await finishUsedShop(place, release);
  });
}

Deno.test("this minor version has a dump", () => {
  const minor = manifest.version.replace(/^(\d+\.\d+\.).*/, "$1");
  assert.ok(RELEASES.some((release) => release.startsWith(minor)), "Run tests/stored-data/make-fixture.ts");
});
