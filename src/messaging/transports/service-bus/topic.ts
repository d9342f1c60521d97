import type { ServiceBusAdministrationClient, ServiceBusSender } from "@azure/service-bus";
import { declareEntities } from "./declare.ts";
import type { Entities, NamedSubscription } from "./entities.ts";
import { inTime, messageOf, Refusal, troubleOf } from "./failures.ts";
import type { Connected } from "./link.ts";
import { typesWithoutRule } from "./rules.ts";

export interface TopicOptions {
  readonly entities: Entities;
  readonly admin: ServiceBusAdministrationClient | undefined;
  /** Logs each text once. */
  warn(text: string): void;
}

const BY_HAND = 'Run the commands that "tenon servicebus" prints, or give Tenon the Manage right.';

/**
 * The topic on one connection. The service accepts a message that no subscription takes, and drops it, so this finds
 * out whether they are all there.
 */
export class Topic {
  readonly sender: ServiceBusSender;
  readonly #connected: Connected;
  readonly #options: TopicOptions;
  /** Those that the credentials may not look at. */
  readonly #hidden = new Set<NamedSubscription>();
  /** What to do about an entity that is missing. */
  #advice = BY_HAND;

  constructor(connected: Connected, options: TopicOptions) {
    this.#connected = connected;
    this.#options = options;
    this.sender = connected.client.createSender(options.entities.topic);
  }

  /** Creates what is missing, if the credentials may, and rejects unless events can be sent. */
  async prepare(): Promise<void> {
    const { entities, admin, warn } = this.#options;
    // First, since the administration API gives the same answer to a wrong key as to one that may not manage.
    await this.open().catch((error) => troubleOf(error) === "ENTITY_MISSING" || Promise.reject(error));
    try {
      if (admin) await declareEntities(entities, { admin, warn, signal: this.#connected.signal });
      if (admin) this.#advice = "Tenon creates it again.";
    } catch (error) {
      if (error instanceof Refusal) throw error;
      if (troubleOf(error) !== "CREDENTIALS_REFUSED") {
        this.#advice = `Tenon could not create it (${messageOf(error)}). "tenon servicebus" prints what it needs.`;
      }
    }
    await this.open();
    await this.check(entities.subscriptions);
  }

  /** Opens the link to the topic, which costs nothing while it is open. */
  async open(): Promise<void> {
    await inTime(this.sender.createMessageBatch({ abortSignal: this.#connected.signal })).catch((error) => {
      if (troubleOf(error) !== "ENTITY_MISSING") throw error;
      throw this.#missing(`There is no topic ${this.#options.entities.topic}, which needs the Standard tier or above.`);
    });
  }

  /** Rejects unless each of these has a rule for each of its types. It needs only the Listen right. */
  async check(subscriptions: readonly NamedSubscription[]): Promise<void> {
    const { client, signal: abortSignal } = this.#connected;
    const { entities: { topic }, warn } = this.#options;
    const problems = await Promise.all(
      subscriptions.filter((each) => !this.#hidden.has(each)).map(async (subscription) => {
        const { name, consumer, types } = subscription;
        try {
          const rules = client.createRuleManager(topic, name).listRules({ abortSignal });
          const lacking = await inTime(typesWithoutRule(rules, types));
          return lacking.length > 0
            ? [`The subscription ${name} of ${topic} has no rule for ${lacking.join(", ")}.`]
            : [];
        } catch (error) {
          if (troubleOf(error) === "ENTITY_MISSING") return [`${topic} has no subscription ${name} for ${consumer}.`];
          if (troubleOf(error) !== "CREDENTIALS_REFUSED" || error instanceof Refusal) throw error;
          this.#hidden.add(subscription);
          warn(
            `Tenon may not look at the subscription ${name} of ${topic}. Should that or one of its rules be missing, ` +
              `${consumer} loses events unnoticed. Give Tenon the Listen right on the topic.`,
          );
          return [];
        }
      }),
    );
    const text = problems.flat().join(" ");
    if (text) throw this.#missing(text);
  }

  #missing(what: string): Refusal {
    return new Refusal("ENTITY_MISSING", `${what} ${this.#advice}`);
  }
}
