import * as v from "valibot";
import { parseUrls, URLS_EXPECTED } from "../../host/settings/remote-urls.ts";
import { Rule, RULES } from "./access-rules.ts";
import {
  byName,
  choice,
  Day,
  either,
  Flag,
  list,
  Off,
  oneOrMore,
  optional,
  options,
  Text,
  Time,
  whole,
  word,
} from "./shapes.ts";

const RateLimit = options({
  limit: whole(1),
  per: Time,
  by: word("caller", "address"),
  count: optional(word("calls", "failures"), "With failures, a call that succeeds does not count."),
});

const Binding = options({
  get: v.optional(Text),
  post: v.optional(Text),
  put: v.optional(Text),
  patch: v.optional(Text),
  delete: v.optional(Text),
  custom: v.optional(options({ kind: Text, path: Text })),
  body: optional(v.string("must be text."), 'The request\'s field that the body holds, "*" for all, or "" for none.'),
  responseBody: optional(Text, "The response's field that is sent in place of the whole."),
  status: optional(whole(200), "The status of a success."),
});

const RootField = options({
  name: v.optional(Text),
  result: optional(Text, "Answers with this field of the response, in place of the whole."),
  as: v.optional(word("mutation")),
  connection: optional(Flag, "With false, a paged list keeps its own fields."),
  count: optional(Text, "The request's bool that asks for a list's total. It is set where totalCount is selected."),
  upload: v.optional(options({ maxBytes: whole(1) })),
});

const access = optional(Rule, `Who may call: ${RULES}, or a list of those under anyOf or allOf.`);
const timeout = optional(Time, "How long a call may take, such as 5s.");

const Method = options({
  access,
  kind: optional(word("query", "command"), "Overrides what the contract suggests."),
  cache: optional(
    either(Off, options({ ttl: Time, slideUpTo: v.optional(Time), shared: v.optional(Flag) })),
    "Keeps a query's answers, for each caller unless they are shared.",
  ),
  paging: optional(
    options({
      by: oneOrMore(Text),
      defaultSize: v.optional(whole(1)),
      maxSize: v.optional(whole(1)),
      backward: v.optional(Flag),
    }),
    "For a Tenon service: the same as its own operation declares.",
  ),
  rateLimit: optional(either(Off, oneOrMore(RateLimit)), "How often it may be called."),
  concurrency: optional(
    either(whole(1), options({ limit: whole(1), queue: v.optional(whole(0)) })),
    "How many calls run at once in one process.",
  ),
  timeout,
  logPayloads: optional(Flag, "Whether its messages go to the log."),
  graphql: optional(either(Flag, RootField), "Whether and how it is in the GraphQL schema."),
  http: optional(either(Flag, oneOrMore(Binding)), "Serves it over REST. With true, as its annotation says."),
  mcp: optional(
    either(Flag, options({ name: v.optional(Text), description: v.optional(Text) })),
    "Makes it an MCP tool.",
  ),
});

const Join = options({
  on: v.pipe(Text, v.description("The message, or one of foreignEntities, that gets the field.")),
  name: v.pipe(Text, v.description("The new field.")),
  via: v.pipe(Text, v.description("A query of any upstream, which takes one key or a list of them.")),
  key: v.pipe(Text, v.description("The field that holds the key.")),
  match: optional(Text, "The field of a batch's messages that equals the key. Default: id."),
  many: optional(
    either(
      Flag,
      options({
        defaultSize: optional(whole(1), "The length without first. Default: 20."),
        maxSize: optional(whole(1), "A larger first is cut to this. Default: 100."),
        sizeField: optional(Text, "The request's field that is told how many to give for each key. Default: first."),
      }),
    ),
    "Gives a list of all that match, with first and the request's other fields as arguments.",
  ),
  argument: optional(Text, "The request's field that takes the key."),
  result: optional(Text, "For a query of one key: the response's field to answer with."),
  batchSize: optional(whole(1), "Keys in one call, or calls at once for a query of one key."),
  description: v.optional(Text),
});

const Entity = options({
  type: v.pipe(Text, v.description("The message.")),
  via: v.pipe(Text, v.description("A query that fetches it, by one key or a list of them.")),
  key: optional(oneOrMore(Text), "The field that identifies it, or several together. Default: id."),
  argument: optional(oneOrMore(Text), "The request's field for each field of the key."),
  result: optional(Text, "For a query of one key: the response's field that holds the message."),
  batchSize: optional(whole(1), "Keys in one call, or calls at once for a query of one key."),
  node: optional(Flag, "With false, the type stays out of Node and keeps its id."),
});

const KeyFields = byName(Text);

const Reference = options({
  on: v.pipe(Text, v.description("The message that gets the field.")),
  name: v.pipe(Text, v.description("The new field.")),
  to: v.pipe(
    Text,
    v.description("Another subgraph's entity. Its key is id: ID, unless foreignEntities says otherwise."),
  ),
  key: v.pipe(
    either(Text, KeyFields),
    v.description("The field that holds the key. For a key of several fields, one for each."),
  ),
  description: v.optional(Text),
});

const Federation = options({
  sdl: optional(Text, "The definitions of your own directives, and extend schema with their @link."),
  node: optional(Flag, "Publishes Query.node, which only one subgraph of a graph can."),
  tracing: optional(Flag, "With false, no router gets the timings of fields."),
});

const Type = options({
  name: optional(Text, "Its name in GraphQL."),
  rename: optional(byName(Text), "New names in GraphQL, by field."),
  hide: optional(
    either(v.literal(true, "must be a list of fields, such as [a, b], or true."), list(Text)),
    "Fields that clients can neither read nor set. With true, every field that holds this type.",
  ),
  present: optional(list(Text), "Fields that every answer has, so that they are non-null."),
});

const Url = v.pipe(Text, v.check((text) => parseUrls(text) !== undefined, `${URLS_EXPECTED}.`));
const OwnVersion = v.literal("package", 'must be a whole number from 1 up, or "package".');

const Upstream = options({
  url: optional(oneOrMore(Url), "grpc(s):// for gRPC, or http(s):// for Connect. Several take turns."),
  proto: optional(oneOrMore(Text), "Where its contracts are, from this file's folder."),
  reflect: optional(Flag, "Asks the server for its contracts, in place of proto."),
  services: optional(oneOrMore(Text), "The services to take, by name, package or pattern. Default: all."),
  defaults: optional(
    options({ access, timeout, graphql: v.optional(Flag), http: v.optional(Flag), mcp: v.optional(Flag) }),
    "For every method, unless methods says otherwise.",
  ),
  methods: optional(byName(either(Off, Method)), "Options by name or pattern. With false, a method is left out."),
  queries: optional(oneOrMore(Text), "Methods that only read, by name or pattern, whatever their names suggest."),
  mutations: optional(oneOrMore(Text), "Methods that write, by name or pattern, whatever their names suggest."),
  forwardToken: optional(Flag, "Sends the caller's bearer token on."),
  forwardHeaders: optional(oneOrMore(Text), "The client's headers that the service gets. A name may end in *."),
  headers: optional(byName(v.string("must be text.")), "Sent with every call."),
  returnHeaders: optional(oneOrMore(Text), "The service's headers and trailers that the client gets."),
  tls: optional(
    options({ ca: v.optional(Text), cert: v.optional(Text), key: v.optional(Text), serverName: v.optional(Text) }),
    "PEM files, from this file's folder.",
  ),
  version: optional(
    choice([whole(1), OwnVersion], (input) => typeof input === "number" ? whole(1) : OwnVersion),
    'The API version of all methods, or "package" for that of each one\'s package. Default: 1.',
  ),
  grants: optional(byName(list(Text)), "The permissions that each role holds."),
  deprecations: v.optional(
    list(options({ version: whole(1), since: Day, sunset: v.optional(Day), link: v.optional(Text) })),
  ),
  graphql: v.optional(options({
    joins: optional(list(Join), "Fields that another query resolves."),
    entities: optional(list(Entity), "Messages that clients can fetch by id alone."),
    references: optional(list(Reference), "Fields that hold other subgraphs' entities."),
    types: optional(byName(Type), "Renames and hidden fields, by message or enum."),
  })),
});

/** What a gateway's file may say. It gives both the checks and the JSON Schema. */
export const Format = options({
  upstreams: v.pipe(byName(Upstream), v.description("The servers behind the gateway, by name.")),
  validate: optional(Flag, "Enforces the contracts' buf.validate rules."),
  graphql: v.optional(options({
    mapping: optional(v.picklist([1, 2], "must be 1 or 2."), "How contracts become a schema. Use 2. Default: 1."),
    federation: optional(either(Flag, Federation), "Makes the schema an Apollo Federation 2 subgraph."),
    foreignEntities: optional(byName(KeyFields), "Other subgraphs' entities, with the type of each field of the key."),
    directives: optional(byName(Text), "For the subgraph's SDL, by type, field or argument."),
  })),
  $schema: v.optional(Text),
});

export type FleetEntry = v.InferOutput<typeof Format>;
export type UpstreamEntry = v.InferOutput<typeof Upstream>;
export type MethodEntry = v.InferOutput<typeof Method>;
export type EntityEntry = v.InferOutput<typeof Entity>;
export type JoinEntry = v.InferOutput<typeof Join>;
export type ReferenceEntry = v.InferOutput<typeof Reference>;
export type TypeEntry = v.InferOutput<typeof Type>;
