// tests/split/telemetry.test.ts has the database's spans, through Deno's exporter.
import { SpanKind, SpanStatusCode, trace } from "@opentelemetry/api";
import { consumer, fail, onEvent } from "@tenon/core";
import assert from "node:assert/strict";
import { until } from "../support/apps.ts";
import { FAST_POLLING, Note, testOn } from "./rig.ts";

/** Takes the place of the exporter, and lists the spans of messaging that have ended. */
function recordSpans() {
  const ended = [];
  const startSpan = (name, options) => {
    const traceId = crypto.randomUUID().replaceAll("-", "");
    const span = { name, ...options, id: traceId.slice(16) };
    return {
      spanContext: () => ({ traceId, spanId: span.id, traceFlags: 1 }),
      setAttributes: (more) => Object.assign(span.attributes, more),
      setStatus: ({ code }) => span.status = code,
      end: () => span.attributes["messaging.system"] && ended.push(span),
    };
  };
  trace.disable();
  trace.setGlobalTracerProvider({ getTracer: () => ({ startSpan }) });
  return Object.assign(ended, { [Symbol.dispose]: () => trace.disable() });
}

testOn(
  ["RabbitMQ"],
  "an event's spans are linked from its creation to its consumer, and show failures",
  async (rig) => {
    using spans = recordSpans();
    const notes = consumer("notes", [onEvent(Note, () => fail("ABORTED", "NO", "No"))], { attempts: 1 });
    await using app = await rig.start([notes], { env: { ...FAST_POLLING, OTEL_DENO: "true" } });
    await app.note("warm", 0);
    await until(() => spans.length === 4);
    await rig.broker.channel.deleteExchange(`${rig.broker.prefix}.events`);
    spans.length = 0;
    await app.note("k", 1);
    await until(() => spans.length >= 5 && spans.filter(({ status }) => !status).length === 3);

    const destination = `${rig.broker.prefix}.events:${Note.typeName}`;
    const [created] = spans;
    const shown = spans.map(({ name, kind, status, links, attributes }) => {
      assert.equal(name, `${attributes["messaging.operation.name"]} ${destination}`);
      assert.equal(attributes["messaging.system"], "rabbitmq");
      assert.deepEqual(links?.map(({ context }) => context.spanId), links && [created.id]);
      const { "messaging.operation.type": type, "messaging.consumer.group.name": group } = attributes;
      return [type, SpanKind[kind], group, links?.length, SpanStatusCode[status], attributes["error.type"]].join();
    });
    assert.deepEqual([...new Set(shown)].sort(), [
      "create,PRODUCER,,,,",
      "process,CONSUMER,beta.notes,1,ERROR,ABORTED",
      "receive,CLIENT,beta.notes,1,,",
      "send,CLIENT,,1,,",
      "send,CLIENT,,1,ERROR,ENTITY_MISSING",
    ]);
  },
);
