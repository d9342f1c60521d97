import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { readAccess } from "../../../../src/messaging/transports/nats/access.ts";
import { readNatsUrl } from "../../../../src/messaging/transports/nats/address.ts";
import { uniqueName } from "../../../support/servers.ts";

export const natsUrl = Deno.env.get("NATS_URL")?.trim();

/** A NATS prefix of its own, with a `connection` and a `manager` that are not Tenon's. Disposal deletes its streams. */
export async function freshNats(url = natsUrl) {
  const prefix = uniqueName();
  const connection = await connect({
    ...readAccess(readNatsUrl(url), {}),
    reconnectTimeWait: 50,
    maxReconnectAttempts: -1,
  });
  const manager = await jetstreamManager(connection, { checkAPI: false });
  return {
    prefix,
    connection,
    manager,
    stream: `${prefix}_events`,
    env: { NATS_URL: url, NATS_PREFIX: prefix },
    remove: (consumer) => manager.consumers.delete(`${prefix}_events`, consumer.replace(".", "_")),
    async [Symbol.asyncDispose]() {
      for (const name of ["events", "types"]) await manager.streams.delete(`${prefix}_${name}`).catch(() => {});
      await connection.close();
    },
  };
}
