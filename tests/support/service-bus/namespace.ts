// The entities of a stand-in namespace, and what becomes of a message that is sent to them. Settings have the names
// and the text that the administration API gives them.
import rhea from "rhea";

const NEVER = "P10675199DT2H48M5.4775807S";
const TOPIC = {
  DefaultMessageTimeToLive: NEVER,
  MaxSizeInMegabytes: "1024",
  RequiresDuplicateDetection: "false",
  DuplicateDetectionHistoryTimeWindow: "PT10M",
  EnableBatchedOperations: "true",
  Status: "Active",
  SupportOrdering: "true",
  AutoDeleteOnIdle: NEVER,
  EnablePartitioning: "false",
  EnableExpress: "false",
};
const SUBSCRIPTION = {
  LockDuration: "PT1M",
  RequiresSession: "false",
  DefaultMessageTimeToLive: NEVER,
  DeadLetteringOnMessageExpiration: "false",
  DeadLetteringOnFilterEvaluationExceptions: "true",
  MaxDeliveryCount: "10",
  EnableBatchedOperations: "true",
  Status: "Active",
  AutoDeleteOnIdle: NEVER,
  EntityAvailabilityStatus: "Available",
};

/** Each with its HTTP status and its AMQP condition. */
const FAULTS = {
  invalid: [400, "com.microsoft:argument-error"],
  notAllowed: [400, "amqp:not-allowed"],
  unauthorized: [401, "amqp:unauthorized-access"],
  disabled: [403, "com.microsoft:entity-disabled"],
  quota: [403, "amqp:resource-limit-exceeded"],
  tooLarge: [403, "amqp:link:message-size-exceeded"],
  notFound: [404, "amqp:not-found"],
  timeout: [408, "com.microsoft:timeout"],
  exists: [409, "com.microsoft:entity-already-exists"],
  lockLost: [410, "com.microsoft:session-lock-lost"],
  busy: [503, "com.microsoft:server-busy"],
};

export function fault(kind, description) {
  const [status, condition] = FAULTS[kind];
  return Object.assign(new Error(description), { status, condition, amqp: { condition, description } });
}

export function millisecondsOf(duration) {
  const [, ...parts] = /^P(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?)?$/.exec(duration);
  return [86_400, 3600, 60, 1].reduce((sum, seconds, at) => sum + seconds * (parts[at] ?? 0) * 1000, 0);
}

/** Entities by their names, whose case does not count. */
class Entities extends Map {
  constructor(pattern) {
    super();
    this.pattern = pattern;
  }

  find(name) {
    const found = this.get(name.toLowerCase());
    if (!found) throw fault("notFound", `The messaging entity '${name}' could not be found.`);
    return found;
  }

  add(entity) {
    if (!this.pattern.test(entity.name)) throw fault("invalid", `The name '${entity.name}' is not valid.`);
    if (this.has(entity.name.toLowerCase())) throw fault("exists", `The entity '${entity.name}' already exists.`);
    this.set(entity.name.toLowerCase(), entity);
    return entity;
  }

  remove(name) {
    this.delete(this.find(name).name.toLowerCase());
  }
}

const SHORT_NAME = /^(\$Default|[a-z\d]([\w.-]{0,48}[a-z\d])?)$/i;

export class Namespace {
  topics = new Entities(/^[a-z\d]([\w./-]{0,258}[a-z\d])?$/i);
  /** How many more messages it takes before it throttles. */
  credits = Infinity;
  /** Each transfer that a topic has accepted, as its list of messages. */
  transfers = [];
  /** Stands for whatever else the service may hold against a message. */
  objectsTo = () => false;
  #sequence = 0;

  constructor(tier) {
    this.tier = tier;
  }

  createTopic(name, settings = {}) {
    if (this.tier === "Basic") throw fault("notAllowed", "SubCode=40000. The operation is not allowed in this tier.");
    if (settings.MaxMessageSizeInKilobytes && this.tier !== "Premium") {
      throw fault("invalid", "SubCode=40000. MaxMessageSizeInKilobytes can only be set in the Premium tier.");
    }
    const size = { MaxMessageSizeInKilobytes: this.tier === "Premium" ? "1024" : "256" };
    const subscriptions = new Entities(SHORT_NAME);
    return this.topics.add({ name, settings: { ...TOPIC, ...size, ...settings }, subscriptions, seen: new Set() });
  }

  /** A rule is `{ name, sql }` or `{ name, label }`. */
  createSubscription(topicName, name, settings = {}, rule = { name: "$Default", sql: "1=1" }) {
    const topic = this.topics.find(topicName);
    const rules = new Entities(SHORT_NAME);
    const subscription = { name, topic, settings: { ...SUBSCRIPTION, ...settings }, rules, messages: [], dead: [] };
    this.createRule(subscription, rule);
    return topic.subscriptions.add(subscription);
  }

  createRule(subscription, rule) {
    if (rule.sql?.length > 1024) throw fault("invalid", "A filter has at most 1,024 characters.");
    return subscription.rules.add({ ...rule, takes: filterOf(rule) });
  }

  subscription(topic, name) {
    return this.topics.find(topic).subscriptions.find(name);
  }

  /** Takes all of the messages, or none. */
  accept(topic, messages) {
    const { settings, subscriptions, seen } = topic;
    if (settings.Status !== "Active") {
      throw fault("disabled", `Messaging entity '${topic.name}' is currently disabled.`);
    }
    if (this.credits < messages.length) {
      throw fault("busy", "The entity is being throttled. Error code: 50009. Please wait 2 seconds and try again.");
    }
    const held = [...subscriptions.values()].flatMap((each) => [...each.messages, ...each.dead]);
    if (held.reduce((sum, { bytes }) => sum + bytes, 0) >= settings.MaxSizeInMegabytes * 2 ** 20) {
      throw fault("quota", `The maximum entity size has been reached or exceeded for Topic: '${topic.name}'.`);
    }
    if (settings.EnablePartitioning === "true") {
      if (messages.length > 100) throw fault("quota", "Cannot send more than 100 messages in a single transaction.");
      if (new Set(messages.map((message) => message.group_id)).size > 1) {
        throw fault("notAllowed", "A batch to a partitioned entity must have one SessionId.");
      }
    }
    messages.forEach(checkHeader);
    if (messages.some(this.objectsTo)) throw fault("invalid", "A message is not valid.");
    this.credits -= messages.length;
    this.transfers.push(messages);
    for (const message of messages) {
      if (settings.RequiresDuplicateDetection === "true" && seen.has(message.message_id)) continue;
      seen.add(message.message_id);
      const entry = { message, sequence: ++this.#sequence, at: Date.now(), bytes: rhea.message.encode(message).length };
      for (const subscription of subscriptions.values()) copyTo(subscription, { ...entry, deliveries: 0 });
    }
  }

  /** Does what time does. */
  expire() {
    for (const topic of this.topics.values()) {
      for (const subscription of topic.subscriptions.values()) {
        const life = Math.min(
          ...[topic, subscription].map((of) => millisecondsOf(of.settings.DefaultMessageTimeToLive)),
        );
        for (const entry of subscription.messages.filter(({ at, holder }) => !holder && at + life < Date.now())) {
          subscription.messages.splice(subscription.messages.indexOf(entry), 1);
          if (subscription.settings.DeadLetteringOnMessageExpiration === "true") {
            bury(subscription, entry, "TTLExpiredException");
          }
        }
      }
    }
  }
}

/** Takes back what a receiver had not settled. That counts as a delivery unless it has closed its session. */
export function release(subscription, holder, { counts }) {
  for (const entry of subscription.dead) if (entry.holder === holder) entry.holder = undefined;
  for (const entry of subscription.messages.filter((entry) => entry.holder === holder)) {
    entry.holder = undefined;
    if (!counts || ++entry.deliveries < subscription.settings.MaxDeliveryCount) continue;
    subscription.messages.splice(subscription.messages.indexOf(entry), 1);
    bury(subscription, entry, "MaxDeliveryCountExceeded");
  }
}

function copyTo(subscription, entry) {
  const { settings, rules } = subscription;
  if (settings.Status === "Disabled" || ![...rules.values()].some(({ takes }) => takes(entry.message))) return;
  if (settings.RequiresSession === "true" && !entry.message.group_id) bury(subscription, entry, "Session id is null.");
  else subscription.messages.push(entry);
}

function bury(subscription, entry, DeadLetterReason) {
  const application_properties = { ...entry.message.application_properties, DeadLetterReason };
  subscription.dead.push({ ...entry, message: { ...entry.message, application_properties } });
}

function checkHeader({ message_id, group_id, application_properties = {} }) {
  if (message_id?.length > 128 || group_id?.length > 128) throw fault("invalid", "An id has at most 128 characters.");
  const sizes = Object.entries(application_properties).map((pair) => new TextEncoder().encode(pair.join("")).length);
  if (sizes.some((size) => size > 32 << 10) || sizes.reduce((sum, size) => sum + size, 0) > 64 << 10) {
    throw fault("tooLarge", "The header of the message is larger than the limit.");
  }
}

/** Of SQL, it knows constants and lists of labels. */
function filterOf({ sql, label }) {
  if (sql === undefined) return ({ subject }) => subject === label;
  if (/^1=[01]$/.test(sql)) return () => sql === "1=1";
  const list = /^sys\.Label IN \(('(?:[^']|'')*'(?:, ?)?)+\)$/.test(sql) && sql.match(/'(?:[^']|'')*'/g);
  if (!list) throw fault("invalid", `There was an error parsing the SQL expression ${sql}.`);
  return ({ subject }) => list.includes(`'${subject?.replaceAll("'", "''")}'`);
}
