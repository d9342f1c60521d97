// The requests that a stand-in namespace answers over AMQP: tokens at `$cbs`, and the rest at `.../$management`.
import rhea from "rhea";
import { demand } from "./access.ts";
import { asDelivered } from "./deliveries.ts";
import { fault } from "./namespace.ts";

const { types } = rhea;
const [RULE, NO_ACTION, SQL, ALWAYS, CORRELATION] = [
  0x13700000004,
  0x13700000005,
  0x1370000006,
  0x1370000007,
  0x1370000009,
];
const described = (code, values) => types.described(types.wrap_ulong(code), types.wrap_list(values));

/** The subscription that an address is in, and the queue that it means. */
export function sourceAt(namespace, address) {
  const [, topic, name, dead] = /^(.+)\/Subscriptions\/([^/]+)(\/\$DeadLetterQueue)?/i.exec(address);
  const subscription = namespace.subscription(topic, name);
  return { subscription, queue: dead ? subscription.dead : subscription.messages, isDead: Boolean(dead) };
}

/** The reply to a request. `claims` has the rights that its connection has shown, by address. */
export function answer(request, { address, claims, ...service }) {
  const names = address === "$cbs"
    ? ["status-code", "status-description", "error-condition"]
    : ["statusCode", "statusDescription", "errorCondition"];
  const reply = (status, body) => ({
    correlation_id: request.message_id,
    application_properties: Object.fromEntries(status.map((value, at) => [names[at], value])),
    body,
  });
  try {
    if (address === "$cbs") return reply(putToken(request, claims, service));
    demand(claims.get(address), "Listen");
    const body = OPERATIONS[request.application_properties.operation](
      request.body,
      sourceAt(service.namespace, address),
      service,
    );
    return reply(body ? [200, "OK"] : [204, "No Content"], body);
  } catch (error) {
    if (!error.status) throw error;
    return reply([error.status, error.message, error.condition]);
  }
}

function putToken({ body, application_properties: { name } }, claims, { access, namespace }) {
  const path = new URL(name).pathname.slice(1);
  claims.set(path, access.rightsOf(body, path));
  namespace.topics.find(path.replace(/\/Subscriptions\/.*/i, ""));
  return [202, "Accepted"];
}

const OPERATIONS = {
  "com.microsoft:enumerate-rules"({ skip, top }, { subscription }) {
    if (subscription.settings.Status === "Disabled") {
      throw fault("disabled", `Messaging entity '${subscription.name}' is currently disabled.`);
    }
    const rules = [...subscription.rules.values()].slice(skip, skip + top).map(({ name, sql, label }) => {
      const filter = sql === "1=1"
        ? described(ALWAYS, [])
        : sql
        ? described(SQL, [sql, 20])
        : described(CORRELATION, [null, null, null, null, label, null, null, null, types.wrap_map({})]);
      return { "rule-description": described(RULE, [filter, described(NO_ACTION, []), name]) };
    });
    return { rules };
  },

  "com.microsoft:renew-session-lock": (body, { subscription }, { deliveries }) => ({
    expiration: new Date(deliveries.renew(subscription, body["session-id"])),
  }),

  "com.microsoft:peek-message"(body, { queue }) {
    const entries = queue.filter(({ sequence }) => sequence >= body["from-sequence-number"]);
    const messages = entries.slice(0, Math.min(body["message-count"], 250))
      .map((entry) => ({ message: rhea.message.encode(asDelivered(entry)) }));
    return messages.length > 0 ? { messages } : undefined;
  },
};
