// One of two instances loses a server. Each case waits out a limit of some seconds, so they run side by side.
import { consumer, ok, onEvent } from "@tenon/core";
import assert from "node:assert/strict";
import { databaseTransport } from "../../../src/messaging/transports/transport.ts";
import { copyingTo } from "../../examples/events.ts";
import { until, valueOf } from "../../support/apps.ts";
import { Alpha, alpha } from "../../support/probe.ts";
import { testWith } from "../../support/servers.ts";
import { tcpProxy } from "../../support/tcp-proxy.ts";
import { BROKERS, FAST_POLLING, Note, openRig, range } from "../rig.ts";

const health = async (app) => await (await app.fetch(new Request("http://localhost/health/ready"))).json();

/** `doomed` starts first, and so reads the queue. It reaches the server that it `loses` through `proxy`. */
async function withTwo({ brokered, loses = "database", handle, transport }, body) {
  await using rig = await openRig({ database: "postgres", brokered });
  const { setting, port } = loses === "broker" ? BROKERS[brokered] : { setting: "DATABASE_URL", port: 5432 };
  await using proxy = await tcpProxy(rig.env[setting], port);
  const seen = new Set();
  const notes = consumer("notes", [onEvent(Note, ({ number }) => (handle?.(proxy), void seen.add(number)))]);
  const doomed = await rig.start([notes], {
    transport,
    env: { [setting]: proxy.url, TENON_SHUTDOWN_TIMEOUT: "100ms" },
  });
  const startHeir = () => rig.start([notes], { env: FAST_POLLING });
  // NATS does not know who stands by.
  const readers = async () =>
    brokered === "NATS"
      ? 1 + Number(doomed.bus.isReceiving())
      : (await rig.broker.channel.checkQueue(`${rig.broker.prefix}.beta.notes`)).consumerCount;
  const applied = async (length) => {
    await until(
      async () => {
        const done = await rig.place.sql`select from tenon.inbox where state = 'done' and attempts = 1`;
        return done.length === length;
      },
      `${length} events`,
      20_000,
    );
    assert.deepEqual([...seen], range(length));
  };
  await body({ rig, proxy, doomed, startHeir, readers, applied });
}

const brokerCases = (brokered) => ({
  ...Object.fromEntries(["down", "stall"].flatMap((fault) =>
    ["idle", "busy"].map((load) => [
      `a queue moves on from an instance whose database is lost (${fault}, ${load}), until that is back`,
      () =>
        withTwo({ brokered }, async ({ proxy, doomed, startHeir, readers, applied }) => {
          const heir = await startHeir();
          proxy[fault]();
          if (load === "busy") { for (const number of range(10)) await heir.note("k", number); }
          await until(async () => await readers() === 1, "the handover", 20_000);
          await heir.note("k", ...range(20).slice(load === "busy" ? 10 : 0));
          await applied(20);
          assert.deepEqual(await health(doomed), {
            status: "unavailable",
            checks: { database: "down", broker: "down" },
          });
          assert.equal(await readers(), 1);
          proxy.up();
          await until(async () => (await health(doomed)).checks.broker === "up", "the return", 20_000);
          assert.equal(await readers(), 2);
        }),
    ])
  )),

  "a queue moves on from an instance that reaches its database but cannot store": () =>
    withTwo({ brokered }, async ({ proxy, startHeir, applied }) => {
      const heir = await startHeir();
      proxy.cutOn(/"requestId"/);
      await heir.note("k", ...range(5));
      await applied(5);
    }),

  "an instance that loses the broker while it relays does not keep the outbox locked": () =>
    withTwo({ brokered, loses: "broker" }, async ({ rig, proxy, doomed, startHeir }) => {
      proxy.stall();
      await doomed.note("k", 0);
      await until(async () => (await heldLocks(rig)).includes("ExclusiveLock"));
      const heir = await startHeir();
      await until(async () => (await heir.admin.backlog()).outbox === 0, "the outbox to empty", 20_000);
    }),
});

const OTHER_CASES = {
  "an instance that vanishes as it commits an event does not keep the inbox locked": () => {
    let first = true;
    const handle = (proxy) => first &&= void proxy.loseOn(/finish_or_refuse/);
    return withTwo({ brokered: "RabbitMQ", handle }, async ({ rig, proxy, doomed, startHeir, applied }) => {
      await doomed.note("k", 0);
      await until(() => !first);
      // The event is finished in the same write as the commit, so no lock waits for this instance.
      await until(() => proxy.sent.some((write) => write.includes("finish_or_refuse")));
      assert.deepEqual(await heldLocks(rig), []);
      await (await startHeir()).note("k", 1);
      await applied(2);
    });
  },

  "an instance that loses its database while it relays does not keep the outbox locked": () =>
    // As an application's own transport, since Tenon's needs no open transaction.
    withTwo(
      { transport: (options) => databaseTransport(options) },
      async ({ rig, proxy, doomed, startHeir, applied }) => {
        await doomed.settle();
        await rig.place.sql`insert into tenon.outbox (envelope) values (${noteZero()}::text::jsonb)`;
        proxy.loseOn(/evt_zero|tenon\.receive/);
        doomed.bus.poll();
        await until(async () => (await heldLocks(rig)).includes("ExclusiveLock"));
        await (await startHeir()).note("k", 1);
        await applied(2);
      },
    ),

  async "a transport that is only slow keeps its batch"() {
    await using rig = await openRig({ database: "postgres" });
    let published = 0;
    const app = await rig.launch({
      modules: [alpha({ emits: [Note], write: { handle: (_request, { emit }) => (emit(Note, {}), ok({})) } })],
      transport: copyingTo(() => (published++, new Promise((resolve) => setTimeout(resolve, 6000)))),
    });
    valueOf(await app.call(Alpha.write, {}));
    await until(async () => (await app.admin.backlog()).outbox === 0, "the outbox to empty", 20_000);
    assert.equal(published, 1);
  },
};

function noteZero() {
  const envelope = { id: "evt_zero", type: Note.typeName, key: "k", tenant: "default", requestId: "r", payload: "" };
  return JSON.stringify({ ...envelope, emittedAt: new Date() });
}

async function heldLocks({ place: { sql } }) {
  const rows = await sql`select mode from pg_locks join pg_stat_activity using (pid)
                          where locktype = 'advisory' and datname = current_database() and state = 'idle in transaction'`;
  return rows.map(({ mode }) => mode);
}

for (const [broker, { setting }] of Object.entries(BROKERS)) {
  testWith(["DATABASE_URL", setting], `events go on when one instance loses a server, on ${broker}`, async (t) => {
    const unsanitized = { sanitizeOps: false, sanitizeResources: false, sanitizeExit: false };
    const cases = Object.entries({ ...brokerCases(broker), ...broker === "RabbitMQ" && OTHER_CASES }).values();
    // Three at a time, to stay within the server's connections.
    await Promise.all(
      range(3).map(async () => {
        for (const [name, fn] of cases) await t.step({ name, fn, ...unsanitized });
      }),
    );
  });
}
