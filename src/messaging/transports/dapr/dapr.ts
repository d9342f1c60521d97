import { STRUCTURED } from "../../cloud-events/write.ts";
import type { Envelope } from "../../envelope.ts";
import { timeFor } from "../batch-time.ts";
import { BrokerState } from "../broker-state.ts";
import type { BrokerTrouble, TransportFactory } from "../transport.ts";
import { tooLarge, UnsendableEvent } from "../unsendable.ts";
import { bodyOf, laneOf, metadataOf, sizeOf } from "./messages.ts";
import { errorOf, Sidecar, type SidecarAddress } from "./sidecar.ts";
import { type Expected, SidecarWatch, WRONG_TOKEN } from "./watch.ts";

export interface DaprOptions extends Expected {
  readonly sidecar: SidecarAddress;
  readonly maxBytes: number;
}

interface Link {
  readonly sidecar: Sidecar;
  readonly state: BrokerState;
  readonly watch: SidecarWatch;
  users: number;
}

const KEYS_AT_ONCE = 16;
/** After this, a refusal that has not come again is forgotten, since another instance may have sent the events. */
const REFUSAL_MS = 60_000;
/** The sidecar gives every failure one code. These are its own words, and those of the brokers' clients. */
const TOO_LARGE =
  /stream too large|(message|request|event)[\w ]{0,20} too (large|long|big)|MaxMessageBytes|message-size-exceeded|maximum payload/i;

/**
 * Publishes through Dapr: one topic for all events, since no component keeps an order between topics. Events come back
 * over HTTP, to `Deliveries`.
 */
export function daprTransport(options: DaprOptions): TransportFactory {
  const { pubsub, topic, maxBytes } = options;
  const path = `/v1.0/publish/${encodeURIComponent(pubsub)}/${encodeURIComponent(topic)}`;
  // The databases of one process share it, so that a trouble is logged once.
  let shared: Link | undefined;

  return ({ subscriptions, log }) => {
    if (!shared?.users) {
      const sidecar = new Sidecar(options.sidecar);
      const state = new BrokerState("Dapr", log, [options.sidecar.token]);
      shared = { sidecar, state, watch: new SidecarWatch(sidecar, state, options), users: 0 };
    }
    const link = shared;
    const { sidecar, state, watch } = link;
    link.users++;
    const closing = new AbortController();
    let forgetting: ReturnType<typeof setTimeout> | undefined;
    /** Of the last batch. If that comes again, a slow broker need not take all of it within one transaction. */
    let sent = new Set<string>();
    const consumersOf = ({ type }: Envelope): string[] =>
      subscriptions.filter(({ types }) => types.includes(type)).map(({ consumer }) => consumer);

    const refused = (trouble: BrokerTrouble, cause: unknown): Error => {
      if (closing.signal.aborted) return new Error("The transport has been closed");
      state.fail(trouble, cause, closing);
      clearTimeout(forgetting);
      forgetting = setTimeout(() => state.forget(closing), REFUSAL_MS);
      return new Error(`Dapr did not take an event: ${trouble}`);
    };

    const send = async (envelope: Envelope, lane: string): Promise<void> => {
      const { traceparent } = envelope;
      const response = await sidecar.fetch(`${path}?${metadataOf(lane)}`, {
        method: "POST",
        headers: { "content-type": STRUCTURED, ...traceparent && { traceparent } },
        body: bodyOf(envelope, consumersOf(envelope)),
        // Twice, since the first event may have the component create its topic.
        signal: AbortSignal.any([closing.signal, AbortSignal.timeout(2 * timeFor([envelope]))]),
      }).catch((error) => Promise.reject(refused("UNREACHABLE", error.cause ?? error)));
      // Any other success is not a sidecar's.
      if (response.status === 204) return void sent.add(envelope.id);
      const { code, message } = await errorOf(response);
      if (response.status === 413 || TOO_LARGE.test(message)) {
        throw new UnsendableEvent(envelope, `it is too large for Dapr. Lower DAPR_MAX_MESSAGE_BYTES. (${message})`);
      }
      throw refused(...troubleOf(response.status, code, message, options));
    };

    const refuses = (envelope: Envelope): string | undefined =>
      tooLarge(sizeOf(envelope, consumersOf(envelope)), maxBytes, "DAPR_MAX_MESSAGE_BYTES");

    return {
      // Not in bulk, which promises no order, and may fail for an event and take the next of its key.
      async publish(envelopes) {
        sent = new Set(envelopes.map(({ id }) => id).filter((id) => sent.has(id)));
        const lanes = Map.groupBy(envelopes.filter(({ id }) => !sent.has(id)), laneOf).entries();
        const errors: unknown[] = [];
        const work = async (): Promise<void> => {
          for (const [lane, events] of lanes) {
            for (const envelope of events) {
              if (errors.length > 0) return;
              const reason = refuses(envelope);
              if (reason) throw new UnsendableEvent(envelope, reason);
              await send(envelope, lane);
            }
          }
        };
        await Promise.all(Array.from({ length: KEYS_AT_ONCE }, () => work().catch((error) => errors.push(error))));
        if (errors.length > 0) throw errors[0];
        clearTimeout(forgetting);
        state.recover(closing);
      },
      refuses,
      isUp: () => watch.isReady,
      // A refusal must show in the probes, and yet the relay must go on trying.
      isReceiving: () => state.trouble() === undefined,
      trouble: state.trouble,
      telemetry: { system: "dapr", destination: () => topic },
      async close() {
        if (closing.signal.aborted) return;
        closing.abort();
        clearTimeout(forgetting);
        state.forget(closing);
        if (--link.users > 0) return;
        await watch.close();
        sidecar.close();
      },
    };
  };
}

function troubleOf(
  status: number,
  code: string | undefined,
  message: string,
  { pubsub, topic }: Expected,
): readonly [BrokerTrouble, unknown] {
  if (status === 401) return WRONG_TOKEN;
  if (code === "ERR_PUBSUB_FORBIDDEN") {
    return ["MISCONFIGURED", `This app id may not publish to "${topic}". Allow that in the scopes of "${pubsub}".`];
  }
  if (code === "ERR_PUBSUB_NOT_FOUND" || code === "ERR_PUBSUB_NOT_CONFIGURED") {
    return ["ENTITY_MISSING", `DAPR_PUBSUB is "${pubsub}", but the sidecar has no such component.`];
  }
  if (status >= 500) return ["UNREACHABLE", message || `HTTP ${status}`];
  return ["MISCONFIGURED", `Publishing gave HTTP ${status}. Check DAPR_HTTP_PORT, and the sidecar's allowed APIs.`];
}
