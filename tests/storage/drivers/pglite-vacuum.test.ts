import assert from "node:assert/strict";
import { PgliteDriver } from "../../../src/storage/drivers/pglite/driver.ts";
import { freshPlace } from "../../support/places.ts";

Deno.test("PGlite gives back the space of deleted rows, also of an earlier process, and reuses its log", async () => {
  await using place = await freshPlace("pglite");
  const warnings = [];
  const open = () =>
    PgliteDriver.open(`${place.env.TENON_DATA_DIR}/pglite`, { warn: (...line) => warnings.push(line) });
  let driver = await open();
  const write = (sql) => driver.write({ sql, params: [] });
  const ask = async (sql) => (await driver.administer((query) => query(`select (${sql})::float8 as n`)))[0].n;
  const size = () => ask(`pg_total_relation_size('"Odd queue"')`);
  const checkpoint = () => ask("select redo_lsn - '0/0' from pg_control_checkpoint()");
  async function churn(rows) {
    await write(`insert into "Odd queue" select md5(n::text), repeat('x', 1000) from generate_series(1, ${rows}) n`);
    // The last row stays, so that the file cannot just be cut short.
    await write(`delete from "Odd queue" where id <> md5('${rows}')`);
    assert.ok(await size() > 4e6);
  }
  async function writeUntil(condition) {
    for (let round = 0; round < 30 && !await condition(); round++) {
      for (let count = 0; count < 100; count++) await write("select");
    }
    assert.ok(await condition());
  }
  try {
    await write(`create table "Odd queue" (id text primary key, body text)`);
    await churn(5000);
    await driver.close();
    driver = await open();
    await driver.administer((query) => query("create role plain"));
    await writeUntil(async () => await size() < 1e5);

    const before = await checkpoint();
    await write(`delete from "Odd queue"`);
    await churn(20_000);
    // As in an application, whose role owns nothing.
    await driver.assumeRole("plain");
    await writeUntil(async () => await size() < 1e5 && await checkpoint() > before);
    assert.equal(await ask(`select count(*) from "Odd queue"`), 1);
    assert.deepEqual(warnings, []);
  } finally {
    await driver.close();
  }
});
