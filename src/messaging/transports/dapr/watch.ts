import { sleep } from "../../../mediator/time/sleep.ts";
import type { BrokerState } from "../broker-state.ts";
import type { BrokerTrouble } from "../transport.ts";
import type { Sidecar, SidecarMetadata } from "./sidecar.ts";

export interface Expected {
  readonly pubsub: string;
  readonly topic: string;
  /** Whether this process hosts a consumer. */
  readonly subscribes: boolean;
  /** Whether another process does. */
  readonly split: boolean;
  /** How long a sidecar may take to come up and subscribe, before that is reported. */
  readonly patienceMs?: number;
}

type Finding = readonly [BrokerTrouble, unknown];

export const WRONG_TOKEN: Finding = ["CREDENTIALS_REFUSED", "Set DAPR_API_TOKEN to the sidecar's token."];

const EVERY_MS = 2000;
const FIRST_PAUSE_MS = 25;
const PATIENCE_MS = 10_000;

/** Asks the sidecar what it has loaded, for as long as it is open. Nothing waits for it, since the sidecar waits for the port. */
export class SidecarWatch {
  /** Whether events may be published. Before the sidecar has subscribed, some components would drop them. */
  isReady = false;
  readonly #closing = new AbortController();
  readonly #done: Promise<void>;

  constructor(sidecar: Sidecar, state: BrokerState, expected: Expected) {
    this.#done = this.#watch(sidecar, state, expected);
  }

  close(): Promise<void> {
    this.#closing.abort();
    return this.#done;
  }

  async #watch(sidecar: Sidecar, state: BrokerState, expected: Expected): Promise<void> {
    const { signal } = this.#closing;
    const { patienceMs = PATIENCE_MS } = expected;
    let quietUntil = performance.now() + patienceMs;
    for (let pause = FIRST_PAUSE_MS; !signal.aborted; await sleep(pause, signal)) {
      const found = await sidecar.metadata(signal).then(
        (metadata) => judge(metadata, expected),
        (error): Finding => ["UNREACHABLE", error.cause ?? error],
      );
      if (signal.aborted) return;
      const unsubscribed = found === NOT_SUBSCRIBED;
      // A sidecar that comes back has to subscribe anew.
      if (!unsubscribed) quietUntil = performance.now() + patienceMs;
      if (!found) state.recover(this);
      else if (!unsubscribed || performance.now() >= quietUntil) state.fail(found[0], found[1], this);
      pause = !found ? EVERY_MS : this.isReady ? FIRST_PAUSE_MS : Math.min(pause * 1.5, EVERY_MS);
      this.isReady = !found;
    }
  }
}

const NOT_SUBSCRIBED: Finding = [
  "MISCONFIGURED",
  "The sidecar has not subscribed. It asks only once: give it this process's PORT as its app port, and the same " +
  "APP_API_TOKEN, and restart it.",
];

function judge(
  metadata: SidecarMetadata | number,
  { pubsub, topic, subscribes, split }: Expected,
): Finding | undefined {
  if (metadata === 401) return WRONG_TOKEN;
  // A sidecar's list of allowed APIs may leave this one out. Publishing then shows what is wrong.
  if (typeof metadata === "number") return metadata >= 500 ? ["UNREACHABLE", `HTTP ${metadata}`] : undefined;
  const loaded = metadata.components?.filter(({ type }) => type.startsWith("pubsub.")) ?? [];
  const component = loaded.find(({ name }) => name === pubsub);
  if (!component) {
    const others = loaded.map(({ name }) => `"${name}"`).join(", ") || "none";
    return ["ENTITY_MISSING", `DAPR_PUBSUB is "${pubsub}", but the sidecar's pub/sub components are: ${others}.`];
  }
  if (split && component.type === "pubsub.in-memory") {
    return ["MISCONFIGURED", `"${pubsub}" is pubsub.in-memory, which reaches no other process. Use another component.`];
  }
  const subscribed = metadata.subscriptions?.some((each) => each.pubsubname === pubsub && each.topic === topic);
  return subscribes && !subscribed ? NOT_SUBSCRIBED : undefined;
}
