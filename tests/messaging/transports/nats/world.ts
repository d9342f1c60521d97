// The transport without an application, for tests of NATS itself.
import assert from "node:assert/strict";
import { natsTransport } from "../../../../src/messaging/transports/nats/nats.ts";
import { until } from "../../../support/apps.ts";

/**
 * `open(options)` gives a transport with the consumer `a.one`, which it hosts unless `hosts` is false. All of them store
 * into one inbox, whose `ids` drop copies. Each has `logs`, and a `send(batch)` that tries until it works.
 */
export function createWorld(env, cleanup) {
  const inbox = new Map();
  const world = {
    inbox,
    ids: () => [...inbox.keys()],
    got: (length) => until(() => inbox.size >= length, `${length} events`),
    async open({ consumer = "a.one", types = ["t.X"], hosts = true, before, ...settings } = {}) {
      const logs = [];
      const log = new Proxy({}, {
        get: (_, level) => (text, fields) => logs.push(`${level} ${text} ${JSON.stringify(fields ?? {})}`),
      });
      const receive = async (envelopes) => {
        await before?.(envelopes);
        for (const envelope of envelopes) inbox.set(envelope.id, envelope);
      };
      const subscriptions = [{ consumer, types, receive: hosts ? receive : undefined }];
      const transport = await natsTransport({ ...env, ...settings })({ subscriptions, log });
      cleanup.defer(() => transport.close());
      return {
        ...transport,
        logs,
        send: (batch) => until(() => transport.publish(batch).then(() => true, () => false), "a batch to be sent"),
        /** Waits for a trouble, which must be reported as down and have one line in the log. */
        async suffers(trouble, pattern) {
          await until(() => transport.trouble() === trouble, trouble).catch(() => assert.fail(`${trouble}: ${logs}`));
          assert.equal(transport.isUp() && transport.isReceiving(), false);
          const lines = logs.filter((line) => line.includes(trouble));
          assert.equal(lines.length, 1, `${logs}`);
          assert.match(lines[0], pattern);
        },
      };
    },
  };
  return world;
}

/** Registers the `cases` as steps that run side by side, since they mostly wait. Each gets a stack for its cleanup. */
export async function sideBySide(t, cases) {
  const unsanitized = { sanitizeOps: false, sanitizeResources: false, sanitizeExit: false };
  await Promise.all(
    Object.entries(cases).map(([name, body]) =>
      t.step({
        name,
        ...unsanitized,
        async fn() {
          await using cleanup = new AsyncDisposableStack();
          await body(cleanup);
        },
      })
    ),
  );
}
