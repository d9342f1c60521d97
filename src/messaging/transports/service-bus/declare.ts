import type {
  RuleProperties,
  ServiceBusAdministrationClient,
  SubscriptionProperties,
  TopicProperties,
} from "@azure/service-bus";
import { sleep } from "../../../mediator/time/sleep.ts";
import {
  CATCH_ALL,
  type Entities,
  entityName,
  largeMessageKilobytes,
  LOCK_DURATION,
  MAX_DELIVERY_COUNT,
  type NamedSubscription,
  sqlText,
} from "./entities.ts";
import { ANSWER_MS, codeOf, Refusal, troubleOf } from "./failures.ts";
import { takesAll } from "./rules.ts";

interface DeclareOptions {
  readonly admin: ServiceBusAdministrationClient;
  readonly signal: AbortSignal;
  /** Takes what would lose events some day, but is the operator's to change. */
  warn(text: string): void;
}

type Request = { readonly abortSignal: AbortSignal };

const MAX_SQL_LENGTH = 1024;
const ATTEMPTS = 4;

/** Creates what is missing. It removes no rule of a type, which the release that runs beside this one may need. */
export async function declareEntities(entities: Entities, options: DeclareOptions): Promise<void> {
  const { admin, signal } = options;
  const { topic: name } = entities;
  const settings = { supportOrdering: true, maxMessageSizeInKilobytes: largeMessageKilobytes(entities) };
  const topic = await ensure(
    signal,
    (request) => admin.getTopic(name, request),
    (request) => admin.createTopic(name, { ...settings, ...request }),
  ).catch(async (error) => {
    if (troubleOf(error) === "CREDENTIALS_REFUSED") throw error;
    const namespace = await admin.getNamespaceProperties(limited(signal)).catch(() => undefined);
    if (namespace?.messagingSku !== "Basic") throw error;
    throw new Refusal("MISCONFIGURED", "The namespace is of the Basic tier, which has no topics. Move it to Standard.");
  });
  if (expires(topic.autoDeleteOnIdle)) options.warn(deletesItself(`The topic ${name}`, topic.autoDeleteOnIdle));
  for (const subscription of entities.subscriptions) await declareSubscription(topic, subscription, options);
}

async function declareSubscription(
  topic: TopicProperties,
  { name, types }: NamedSubscription,
  { admin, signal, warn }: DeclareOptions,
): Promise<void> {
  const first = firstRule(types);
  const found = await ensure(
    signal,
    (request) => admin.getSubscription(topic.name, name, request),
    (request) =>
      admin.createSubscription(topic.name, name, {
        requiresSession: true,
        lockDuration: LOCK_DURATION,
        maxDeliveryCount: MAX_DELIVERY_COUNT,
        deadLetteringOnMessageExpiration: true,
        defaultRuleOptions: first,
        ...request,
      }),
  );
  review(topic, found, warn);
  const rules = await Array.fromAsync(admin.listRules(topic.name, name, limited(signal)));
  for (const type of types) {
    if (rules.some(({ filter }) => "subject" in filter && filter.subject === type)) continue;
    await ensure(
      signal,
      (request) => admin.getRule(topic.name, name, entityName(type), request),
      (request) => admin.createRule(topic.name, name, entityName(type), { subject: type }, request),
    );
  }
  for (const rule of rules) {
    if (rule.name !== first.name && !(rule.name === CATCH_ALL && takesAll(rule.filter))) continue;
    await admin.deleteRule(topic.name, name, rule.name, limited(signal))
      .catch((error) => troubleOf(error) === "ENTITY_MISSING" || Promise.reject(error));
  }
}

/**
 * A subscription is born with one rule. This one takes all its types, as far as they fit, until each has a rule of the
 * cheaper kind. So it neither takes every message at first, nor misses one type while it gets another.
 */
function firstRule(types: readonly string[]): Pick<RuleProperties, "name" | "filter"> {
  const sql = (some: readonly string[]): string => `sys.Label IN (${some.map(sqlText).join(", ")})`;
  const fitting = types.filter((_, at) => sql(types.slice(0, at + 1)).length <= MAX_SQL_LENGTH);
  const sqlExpression = fitting.length > 0 ? sql(fitting) : "1=0";
  return { name: entityName(`${sqlExpression} first`), filter: { sqlExpression } };
}

function review(topic: TopicProperties, found: SubscriptionProperties, warn: (text: string) => void): void {
  const subject = `The subscription ${found.subscriptionName} of ${topic.name}`;
  const refuse = (text: string): never => {
    throw new Refusal("MISCONFIGURED", `${subject} ${text}`);
  };
  if (!found.requiresSession) {
    refuse("has no sessions, and they cannot be added. Empty it and delete it, and Tenon creates it again.");
  }
  if (found.status === "Disabled" || found.status === "SendDisabled") refuse(`is ${found.status}. Make it Active.`);
  if (expires(found.autoDeleteOnIdle)) warn(deletesItself(subject, found.autoDeleteOnIdle));
  const life = [found, topic].map((entity) => entity.defaultMessageTimeToLive).find(expires);
  if (life && !found.deadLetteringOnMessageExpiration) {
    warn(`${subject} drops events that have waited for ${life}. Turn on its dead-lettering on message expiration.`);
  }
}

function deletesItself(subject: string, after: string): string {
  return `${subject} is deleted with its events when it has been idle for ${after}. Turn off its auto-delete.`;
}

/** The service writes "never" as some ten million days. */
function expires(duration: string | undefined): boolean {
  return Boolean(duration) && !/^P\d{5,}D/.test(duration!);
}

/** Instances start together, and the service refuses all but one of those that create the same entity. */
async function ensure<T>(
  signal: AbortSignal,
  get: (request: Request) => Promise<T>,
  create: (request: Request) => Promise<T>,
): Promise<T> {
  for (let attempt = 1;; attempt++) {
    try {
      return await get(limited(signal))
        .catch((error) => troubleOf(error) === "ENTITY_MISSING" ? create(limited(signal)) : Promise.reject(error));
    } catch (error) {
      const passes = (error as { statusCode?: number }).statusCode === 409 || codeOf(error) === "ServerBusyError";
      if (!passes || attempt === ATTEMPTS) throw error;
      await sleep(100 * 3 ** attempt, signal);
    }
  }
}

function limited(signal: AbortSignal): Request {
  return { abortSignal: AbortSignal.any([signal, AbortSignal.timeout(ANSWER_MS)]) };
}
