// The administration API of a stand-in namespace: Atom over HTTP.
import { parseXML, stringifyXML } from "@azure/core-xml";
import { demand } from "./access.ts";
import { fault } from "./namespace.ts";

const PATH = /^(.+?)(?:\/Subscriptions\/([^/]+)(?:\/(Rules)\/([^/]*))?)?$/i;
const TIME = "2030-01-01T00:00:00Z";

const xml = (rootName, value, status = 200) =>
  new Response(stringifyXML(value, { rootName }), { status, headers: { "content-type": "application/atom+xml" } });

export async function administer(request, { namespace, access }) {
  const url = new URL(request.url);
  const path = url.pathname.slice(1);
  const entry = (content, below = "") => ({ id: `${url.origin}${url.pathname}${below}`, content });
  const { content = {} } = request.method === "PUT" ? await parseXML(await request.text()) : {};
  const [given] = Object.entries(content).filter(([name]) => name !== "$").map(([, { $: _, ...rest }]) => rest);
  try {
    demand(access.rightsOf(request.headers.get("authorization") ?? "", path), "Manage");
    if (path === "$namespaceinfo") {
      const info = { CreatedTime: TIME, ModifiedTime: TIME, Name: "stand-in", MessagingUnits: 1 };
      return xml("entry", entry({ NamespaceInfo: { ...info, MessagingSKU: namespace.tier } }));
    }
    const [, topic, name, rules, rule] = PATH.exec(decodeURIComponent(path));
    const [entities, own, create, describe] = rules
      ? [
        namespace.subscription(topic, name).rules,
        rule,
        () => namespace.createRule(namespace.subscription(topic, name), { ...ruleOf(given), name: rule }),
        describeRule,
      ]
      : name
      ? [namespace.topics.find(topic).subscriptions, name, () => {
        const { DefaultRuleDescription: first, ...settings } = given;
        return namespace.createSubscription(topic, name, settings, first && ruleOf(first));
      }, describeSubscription]
      : [namespace.topics, topic, () => namespace.createTopic(topic, given), describeTopic];
    if (request.method === "PUT") return xml("entry", entry(describe(create())), 201);
    if (request.method === "DELETE") return (entities.remove(own), new Response());
    if (request.method !== "GET") throw fault("invalid", "The stand-in does not know this method.");
    if (rules && !rule) return xml("feed", { entry: [...entities.values()].map((it) => entry(describe(it), it.name)) });
    // For a topic that is not there, the service answers with an empty feed.
    if (!name && !entities.has(topic.toLowerCase())) return xml("feed", { title: "Publicly Listed Services" });
    return xml("entry", entry(describe(entities.find(own))));
  } catch (error) {
    if (!error.status) throw error;
    return xml("Error", { Code: error.status, Detail: error.message }, error.status);
  }
}

const ruleOf = ({ Name, Filter }) => ({ name: Name, sql: Filter.SqlExpression, label: Filter.Label });

const describeTopic = ({ settings }) => ({ TopicDescription: settings });

const describeRule = ({ name, sql, label }) => ({
  RuleDescription: { Filter: sql ? { SqlExpression: sql } : { Label: label }, Action: "", Name: name },
});

const describeSubscription = ({ settings, messages, dead }) => ({
  SubscriptionDescription: {
    ...settings,
    ...{ CreatedAt: TIME, UpdatedAt: TIME, AccessedAt: TIME, MessageCount: messages.length + dead.length },
    CountDetails: {
      $: { "xmlns:d2p1": "http://schemas.microsoft.com/netservices/2011/06/servicebus" },
      "d2p1:ActiveMessageCount": messages.length,
      "d2p1:DeadLetterMessageCount": dead.length,
    },
  },
});
