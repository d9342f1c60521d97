import { Redis } from "ioredis";
import postgres from "postgres";
import type { Site } from "../chaos/site.ts";
import type { LodgedBroker } from "../lodged-brokers.ts";

export interface Servers {
  readonly DATABASE_URL: string;
  readonly REDIS_URL: string;
  readonly broker: LodgedBroker;
  readonly brokerUrl: string;
}

export interface Lodging {
  readonly settings: Readonly<Record<string, string>>;
  readonly sql: postgres.Sql;
}

/** A database, Redis keys and queues under a new name, on servers that others may use too. Clean-up removes them. */
export async function lodge({ cleanup }: Site, servers: Servers): Promise<Lodging> {
  const { REDIS_URL, broker, brokerUrl } = servers;
  const name = `tenon_soak_${crypto.randomUUID().slice(0, 8)}`;
  const open = (url: string): postgres.Sql => cleanup.adopt(postgres(url, { max: 1 }), (sql) => sql.end());
  const owner = open(servers.DATABASE_URL);
  await owner.unsafe(`create database ${name}`);
  cleanup.defer(async () => void await owner.unsafe(`drop database ${name} with (force)`));
  const url = new URL(servers.DATABASE_URL);
  url.pathname = `/${name}`;
  const sql = open(url.href);

  cleanup.defer(async () => {
    const redis = new Redis(REDIS_URL);
    for await (const keys of redis.scanStream({ match: `${name}:*` })) if (keys.length > 0) await redis.del(keys);
    redis.disconnect();
  });
  cleanup.defer(async () => {
    // The table is missing if the shop never started.
    const consumers = await sql`select distinct consumer from tenon.subscriptions`.catch(() => []);
    await broker.clear(brokerUrl, name, consumers.map(({ consumer }) => consumer));
  });
  return {
    sql,
    settings: { DATABASE_URL: url.href, REDIS_URL, REDIS_PREFIX: name, ...broker.settings(brokerUrl, name) },
  };
}
