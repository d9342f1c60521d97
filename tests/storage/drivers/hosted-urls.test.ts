import { sql } from "drizzle-orm";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readUrl } from "../../../src/storage/drivers/postgres/url.ts";
import { freshPlace } from "../../support/places.ts";
import { alphaRows } from "../../support/probe.ts";
import { relay } from "../../support/relay.ts";
import { startScripted } from "../../support/scripts.ts";
import { testWith } from "../../support/servers.ts";

testWith(["DATABASE_URL"], "a URL as a console hands it out", async (t) => {
  await using place = await freshPlace("postgres", { pooled: false });
  const start = (url) => startScripted({ place, env: { DATABASE_URL: url } });
  async function check(url) {
    await using app = await start(url);
    await app.write(({ db }) => db.insert(alphaRows).values({ text: crypto.randomUUID() }), { tenant: "acme" });
    assert.deepEqual(await app.texts(), []);
    return (await app.read(({ db }) =>
      db.execute(sql`select current_setting('search_path') as path, current_setting('application_name') as name,
                            (select count(*) > 0 from pg_prepared_statements) as prepares`)
    ))[0];
  }

  for (
    const query of [
      "pgbouncer=true&connection_limit=1&pool_timeout=10&supa=base-pooler.x",
      "PgBouncer=TRUE&sslmode=DISABLE",
      "schema=public&keepalives=1&keepalives_idle=30&keepalives_interval=10&keepalives_count=5&connect_timeout=15",
      "gssencmode=disable&target_session_attrs=any&client_encoding=utf8&channel_binding=prefer&pgbouncer=false&",
    ]
  ) {
    await t.step(query, async () => {
      assert.equal((await check(`${place.env.DATABASE_URL}?${query}`)).prepares, !/pgbouncer=true/i.test(query));
    });
  }

  await t.step("with a setting that the server lacks is refused, by its name", async () => {
    for (const more of ["", "&pgbouncer=true"]) {
      await assert.rejects(start(`${place.env.DATABASE_URL}?sslcrl=x${more}`), /"sslcrl"/);
    }
  });

  await t.step("works at full speed through a proxy that passes on only what Neon's does", async () => {
    const endpoints = new Set();
    const up = (bytes) => {
      if (bytes.length < 8 || bytes.readUInt32BE(4) >> 16 !== 3 || bytes.readUInt32BE(0) !== bytes.length) return bytes;
      const pairs = bytes.toString("utf8", 8).matchAll(/([^\0]+)\0([^\0]*)\0/g).toArray()
        .filter(([, name]) => /^(user|database|application_name|replication|options)$/.test(name));
      const text = pairs.map(([pair]) => pair).join("").replace(
        /endpoint=([\w-]+)/,
        (_, id) => (endpoints.add(id), ""),
      );
      const packet = Buffer.concat([bytes.subarray(0, 8), Buffer.from(`${text}\0`)]);
      packet.writeUInt32BE(packet.length);
      return packet;
    };
    using door = await relay(place.env.DATABASE_URL, 5432, { up });
    const query = new URLSearchParams({
      options: "endpoint=ep-quiet-1",
      search_path: 'a, "b\\c"',
      application_name: "my app",
    });
    assert.deepEqual(await check(`${door.url}?${query}`), { path: 'a, "b\\c"', name: "my app", prepares: true });
    assert.deepEqual([...endpoints], ["ep-quiet-1"]);
  });
});

Deno.test("other clients' words for TLS keep their meaning", () => {
  const modeOf = (query) => new URL(readUrl(`postgres://host/db?${query}`).url).searchParams.getAll("sslmode").at(-1);
  assert.deepEqual(
    [
      "sslmode=no-verify",
      "sslaccept=strict&sslmode=require",
      "sslmode=require&sslaccept=accept_invalid_certs",
      "SSLMODE=Verify-Full",
    ].map(modeOf),
    ["require", "verify-full", "require", "verify-full"],
  );
});
