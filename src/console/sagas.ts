import { getTableConfig } from "drizzle-orm/pg-core";
import type { Storage } from "../host/composition/resources.ts";
import type { Module } from "../mediator/declare/module.ts";
import { Cancellation } from "../mediator/time/cancellation.ts";
import { consumerName, consumersOf } from "../messaging/declare/consumer.ts";
import { quoteName } from "../storage/drivers/driver.ts";

/** Without its state, which is plain JSON and so has nothing to mark a secret. */
export interface RunningSaga {
  readonly saga: string;
  readonly tenant: string;
  readonly id: string;
  readonly startedAt: string;
  readonly hasTimeout: boolean;
  /** The types of the events that would undo its steps so far. */
  readonly undoWith: readonly string[];
}

const SAGA_LIMIT = 100;

/** The oldest first. The database shows one tenant's rows at a time, so the tenants have to be named. */
export async function runningSagas(
  hosted: readonly Module[],
  { driverOf }: Storage,
  tenants: readonly string[],
): Promise<RunningSaga[]> {
  const reads = hosted.flatMap((module) =>
    consumersOf(module).flatMap((consumer) => {
      const driver = driverOf(module.name);
      if (!consumer.table || !driver) return [];
      const { schema = "public", name } = getTableConfig(consumer.table);
      const sql = `select $1::text as saga, tenant, id, to_json(started_at) #>> '{}' as "startedAt",
                          timeout_id is not null as "hasTimeout",
                          array(select undo ->> 'type' from jsonb_array_elements(compensations) undo) as "undoWith"
                     from ${quoteName(schema)}.${quoteName(name)}
                    where status = 'running' and tenant = $2 order by started_at limit ${SAGA_LIMIT}`;
      return tenants.map((tenant) =>
        driver.read({ sql, params: [consumerName(module, consumer), tenant] }, {
          module: module.name,
          tenant,
          cancellation: new Cancellation(),
        })
      );
    })
  );
  // The statement names these columns.
  const rows = (await Promise.all(reads)).flat() as RunningSaga[];
  return rows.sort((a, b) => Date.parse(a.startedAt) - Date.parse(b.startedAt)).slice(0, SAGA_LIMIT);
}
