// Two modules for tests of events: `alpha` emits notes, and `beta` has the handlers that a test gives it.
import { Clock, ok, provide } from "@tenon/core";
import { connect } from "amqplib";
import { sql } from "drizzle-orm";
import { launch } from "../../src/host/composition/runtime.ts";
import { toRunningApp } from "../../src/host/start.ts";
import { consumerName, consumersOf } from "../../src/messaging/declare/consumer.ts";
import { createEventAdmin } from "../../src/messaging/admin/event-admin.ts";
import { ItemSchema, RequestSchema, ResponseSchema } from "../gen/probe/v1/probe_pb.ts";
import { until, valueOf } from "../support/apps.ts";
import { freshPlace } from "../support/places.ts";
import { Alpha, alpha, beta, betaRows } from "../support/probe.ts";
import { testWith, uniqueName } from "../support/servers.ts";
import { freshNats } from "./transports/nats/place.ts";

export const amqpUrl = Deno.env.get("AMQP_URL")?.trim();
export const [Note, Reply, Item] = [RequestSchema, ResponseSchema, ItemSchema];

/** Polling would hide a lost wake-up, so tests do without it unless they ask. */
export const NO_POLLING = { TENON_EVENTS_POLL_INTERVAL: "1h" };
export const FAST_POLLING = { TENON_EVENTS_POLL_INTERVAL: "20ms" };

const SETUPS = {
  "PGlite": { needs: [], database: "pglite" },
  "PostgreSQL": { needs: ["DATABASE_URL"], database: "postgres" },
  "RabbitMQ": { needs: ["DATABASE_URL", "AMQP_URL"], database: "postgres", brokered: "RabbitMQ" },
  "NATS": { needs: ["DATABASE_URL", "NATS_URL"], database: "postgres", brokered: "NATS" },
};

/** Each `fresh()` gives entities of their own, whose `env` chooses them, and `remove(consumer)` deletes a consumer's. */
export const BROKERS = {
  RabbitMQ: { setting: "AMQP_URL", port: 5672, fresh: freshBroker },
  NATS: { setting: "NATS_URL", port: 4222, fresh: freshNats },
};

/** Registers a test for each of the named setups. `body` gets a rig and the test context. */
export function testOn(setups, name, body) {
  for (const setup of setups) {
    testWith(SETUPS[setup].needs, `${name}, on ${setup}`, async (t) => {
      await using rig = await openRig(SETUPS[setup]);
      await body(rig, t);
    });
  }
}
export const testEverywhere = (name, body) => testOn(["PGlite", "PostgreSQL", "RabbitMQ"], name, body);
export const testOnServers = (name, body) => testOn(["PostgreSQL", "RabbitMQ"], name, body);

/** An AMQP prefix of its own, with a `channel` to the broker. Disposal deletes the queues of the `consumers` added. */
export async function freshBroker() {
  const prefix = uniqueName();
  const connection = await connect(amqpUrl);
  const channel = await connection.createConfirmChannel();
  const consumers = new Set();
  return {
    prefix,
    channel,
    consumers,
    env: { AMQP_URL: amqpUrl, AMQP_PREFIX: prefix },
    remove: (consumer) => channel.deleteQueue(`${prefix}.${consumer}`),
    async [Symbol.asyncDispose]() {
      for (const consumer of consumers) await channel.deleteQueue(`${prefix}.${consumer}`);
      await channel.deleteExchange(`${prefix}.events`);
      await connection.close();
    },
  };
}

/**
 * A database, perhaps a broker, and a clock, which all the instances that it starts share. Unless the database is
 * to be `empty`, Tenon's own migrations have run.
 */
export async function openRig({ database, brokered, empty = false }) {
  const cleanup = new AsyncDisposableStack();
  const place = cleanup.use(await freshPlace(database, { migrated: empty ? undefined : [] }));
  const broker = brokered ? cleanup.use(await BROKERS[brokered].fresh()) : undefined;
  const env = { ...place.env, ...broker?.env };
  let aheadMs = 0;
  const clock = { now: () => new Date(Date.now() + aheadMs) };

  async function launchApp(application, variables) {
    const { modules } = application;
    for (const module of modules) {
      for (const consumer of consumersOf(module)) broker?.consumers?.add(consumerName(module, consumer));
    }
    const logs = [];
    const runtime = await launch(application, {
      env: { ...env, ...NO_POLLING, ...variables },
      provide: [provide(Clock, clock)],
      log: (record) => logs.push(record),
    });
    const { driver } = runtime.storage.databases[0];
    return {
      ...cleanup.use(toRunningApp(runtime)),
      logs,
      bus: runtime.buses[0],
      admin: createEventAdmin(modules, [driver]),
      sql: (text, ...params) => driver.administer((query) => query(text, params)).then((rows) => [...rows]),
      /** Does all that is due, and waits until the database holds nothing more. A broker may still hold something. */
      settle: () => until(async () => !await runtime.buses[0].settle(), "events to settle"),
    };
  }

  return {
    env,
    place,
    broker,
    clock,
    advance: (ms) => void (aheadMs += ms),
    launch: launchApp,
    /** Starts an instance. Its `command(body)` runs a command of `alpha`, and `note(key, ...numbers)` emits notes. */
    async start(handlers, { env, alphaHandlers, transport, ...module } = {}) {
      const bodies = [];
      const write = { handle: async ({ number }, context) => await bodies[number](context) ?? ok({}) };
      const emits = [Note, Reply, Item];
      const app = await launchApp({
        modules: [
          alpha({ tables: true, emits, write, handlers: alphaHandlers }),
          beta({ tables: true, emits, handlers, ...module }),
        ],
        transport,
      }, env);
      const command = (body, options) => app.call(Alpha.write, { number: bodies.push(body) - 1 }, options);
      return {
        ...app,
        command,
        note: async (key, ...numbers) =>
          valueOf(await command(({ emit }) => numbers.forEach((number) => emit(Note, { text: key, number }, { key })))),
        /** What `count` has committed under a name. */
        counted: async (name) => (await app.sql("select number from beta.rows where text = $1", name))[0]?.number ?? 0,
      };
    },
    [Symbol.asyncDispose]: () => cleanup.disposeAsync(),
  };
}

/** Adds one under a name, in the transaction of a handler of `beta`. */
export async function count({ db }, name) {
  await db.insert(betaRows).values({ text: name, number: 1 })
    .onConflictDoUpdate({ target: betaRows.text, set: { number: sql`${betaRows.number} + 1` } });
}

/** Waits for a consumer to have `length` dead letters, and gives them. */
export function deadLetters(app, consumer, length = 1) {
  return until(async () => {
    const letters = await app.admin.list({ consumer, limit: 1000 });
    return letters.length === length && letters;
  }, `${length} dead letters of ${consumer}`);
}

export const range = (length) => Array.from({ length }, (_, index) => index);
