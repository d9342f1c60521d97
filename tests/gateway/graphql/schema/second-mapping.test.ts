import { adapt, anyone, command, graphqlType, ok, upstream } from "@tenon/core";
import assert from "node:assert/strict";
import * as v from "valibot";
import { endpointsOf, planSchemas } from "../../../../src/host/composition/plan.ts";
import { startApp } from "../../../support/apps.ts";
import { schemaOf } from "../shapes.ts";
import { comments, Press, PressV1, READS, Store, WRITES } from "./second-contracts.ts";

const typesOf = (fields) => Object.fromEntries(Object.values(fields).map(({ name, type }) => [name, String(type)]));
const fieldsOf = (schema, name) => typesOf(schema.getType(name).getFields());
const required = (schema, name) =>
  Object.entries(fieldsOf(schema, name)).filter(([, type]) => type.endsWith("!")).map(([name]) => name);
const valuesOf = (schema, name) => schema.getType(name).getValues().map(({ name }) => name);
const Article = Press.method.createArticle.output;
const filled = v.pipe(v.string(), v.trim(), v.nonEmpty());

function plan(application) {
  const problems = [];
  const { byVersion } = planSchemas({ graphql: { mapping: 2 }, ...application }, problems);
  assert.deepEqual(problems, []);
  return [...byVersion.values()].at(-1);
}

Deno.test("the second mapping of an application's own contracts", async (t) => {
  let checks = 0;
  let received;
  let answer = {};
  const serve = (method, input) =>
    command(Press.method[method], {
      access: anyone,
      graphql: true,
      idempotency: false,
      input,
      handle: (request) => (received = request, ok(answer)),
    });
  const send = serve(
    "send",
    v.object({
      text: filled,
      count: v.pipe(v.number(), v.minValue(1)),
      tags: v.pipe(v.array(v.string()), v.minLength(1)),
      inner: v.object({ free: filled }),
      maybe: v.optional(filled),
      checked: v.pipe(v.string(), v.check(() => ++checks > 0)),
      free: v.pipe(v.string(), v.maxLength(9)),
      pick: v.object({ case: v.literal("this"), value: filled }),
    }),
  );
  const handlers = [
    serve("updateArticle"),
    serve("createArticle", v.object({ article: v.looseObject({ PageURL: v.pipe(v.string(), v.maxLength(5)) }) })),
    send,
    serve("draft"),
    serve("rule"),
    serve("turn"),
    adapt(PressV1.method.send, {
      to: send,
      request: (old) => ({ ...old, count: old.count || 1 }),
      response: (it) => it,
    }),
  ];
  const modules = [{ name: "press", handlers }];
  const types = [graphqlType(Article, { present: ["createdAt"] })];
  await using app = await startApp({ modules, comments, validate: true, graphql: { mapping: 2, types } });
  const ask = (query) => app.graphql(query, { path: "/v2/graphql" });
  const [old, schema] = [await schemaOf(app, "/v1/graphql"), await schemaOf(app, "/v2/graphql")];
  const inputOf = (name) => String(schema.getMutationType().getFields()[name].args[0]?.type);

  await t.step("requires what a validator refuses to go without, and runs none of its author's checks", () => {
    assert.deepEqual(required(schema, "PlainInput"), ["text", "count", "tags", "inner"]);
    assert.equal(fieldsOf(schema, "PlainInput").inner, "Send_InnerInput!");
    assert.deepEqual(required(schema, "Send_InnerInput"), ["free"]);
    assert.equal(checks, 0);
  });

  await t.step("keeps one operation's demands from another, and from a version whose adapter fills them in", () => {
    const draft = inputOf("draft").slice(0, -1);
    assert.deepEqual(required(schema, draft), []);
    assert.deepEqual(required(old, "PlainInput"), ["text", "tags", "inner"]);
  });

  await t.step("requires what enforced rules do, but no member of a oneof, and nothing without end", () => {
    assert.deepEqual(required(schema, inputOf("rule").slice(0, -1)), ["email"]);
    assert.deepEqual(required(plan({ modules }), "RuledInput"), []);
  });

  await t.step("follows field_behavior in both directions", async () => {
    assert.deepEqual(fieldsOf(schema, "ArticleInput"), {
      title: "String!",
      pageUrl: "String",
      password: "String",
      byline: "BylineInput",
      tone: "Tone",
      side: "SideInput",
      labels: "[StringToStringEntryInput!]",
    });
    assert.equal(fieldsOf(schema, "CreateArticleInput").notes, "[StringToStringEntryInput!]");
    assert.equal(fieldsOf(schema, "Article").labels, "[StringToStringEntry!]!");
    assert.equal(fieldsOf(schema, "Article").password, undefined);
    assert.deepEqual(await ask("mutation { turn { turn } }").then(({ data }) => data), { turn: { turn: 0 } });
  });

  await t.step("lets an update leave out the rest and its mask, which names no identifier", async () => {
    assert.deepEqual(fieldsOf(schema, "UpdateArticleInput"), {
      article: "ArticlePatchInput!",
      updateMask: "FieldMask",
    });
    assert.deepEqual(["ArticlePatchInput", "BylinePatchInput", "BylineInput"].map((name) => required(schema, name)), [
      [],
      [],
      ["name"],
    ]);
    const masked = async (input) => {
      assert.equal((await ask(`mutation { updateArticle(input: { ${input} }) { title } }`)).errors, undefined);
      return received.updateMask.paths;
    };
    assert.deepEqual(await masked('article: { name: "a", pageUrl: "u" }'), ["PageURL"]);
    assert.deepEqual(await masked('article: { name: "a" }'), ["name"]);
    assert.deepEqual(await masked('article: {}, updateMask: "pageUrl"'), ["PageURL"]);
  });

  const create = (fields, article = "") =>
    ask(`mutation { createArticle(input: { article: { title: "t" ${article} } }) { ${fields} } }`);

  await t.step("names a violation's field as the schema does", async () => {
    const { errors } = await create("title", 'pageUrl: "too long"');
    assert.deepEqual(errors[0].extensions.fields.map(({ path }) => path), ["article.pageUrl"]);
  });

  await t.step("has no UNRECOGNIZED in requests, and shows an unknown number", async () => {
    assert.deepEqual(["Tone", "SideInput", "Side"].map((name) => valuesOf(schema, name)), [
      ["UNSPECIFIED", "DRY"],
      ["LEFT", "RIGHT"],
      ["LEFT", "RIGHT", "UNRECOGNIZED"],
    ]);
    answer = { tone: 9, side: 9 };
    const { data } = await create("tone side", "tone: DRY, side: RIGHT");
    assert.deepEqual(data.createArticle, { tone: "UNSPECIFIED", side: "UNRECOGNIZED" });
    assert.deepEqual([received.article.tone, received.article.side], [1, 1]);
  });

  await t.step("makes a present field non-null in either mapping, and says when it is missing", async () => {
    assert.equal(fieldsOf(schema, "Article").createdAt, "DateTime!");
    assert.equal(fieldsOf(plan({ modules, graphql: { types } }), "Article").createdAt, "DateTime!");
    const [{ message, extensions }] = (await create("createdAt")).errors;
    assert.match(message, /no Article\.createdAt, which is declared present/);
    assert.equal(extensions.reason, "VALUE_MISSING");
    answer = { createdAt: { seconds: 0n } };
    assert.equal((await create("createdAt")).data.createArticle.createdAt, "1970-01-01T00:00:00Z");
    const wrong = { types: [graphqlType(Press.method.send.input, { present: ["this"] })] };
    assert.throws(() => plan({ modules, graphql: wrong }), /no field "this" outside a oneof/);
  });

  await t.step("describes without what is said to tools", () => {
    const { title, pageUrl } = schema.getType("Article").getFields();
    assert.deepEqual([title.description, pageUrl.description], ["The headline.\nSee `Byline`, and rows[a][b].", null]);
  });

  await t.step("is refused by name if it is neither 1 nor 2", () => {
    assert.throws(
      () => plan({ modules, graphql: { mapping: "2" } }),
      /graphql\.mapping is "2"\. Give the number 1 or 2/,
    );
  });
});

Deno.test("the second mapping of an existing service", async (t) => {
  const store = (options) =>
    upstream(Store, {
      name: "store",
      url: "grpc://127.0.0.1:1",
      defaults: { access: anyone, graphql: true },
      ...options,
    });
  const schema = plan({ modules: [store()] });
  const rootNames = (type) => Object.keys(type.getFields()).map((name) => name.toLowerCase());
  const plain = (names) => names.toLowerCase().replaceAll("_", "").split(" ");
  const kindOf = (module, name) => endpointsOf([module]).find(({ info }) => info.name === name).info.kind;

  await t.step("takes a method for a query only where its whole name reads", () => {
    assert.deepEqual(rootNames(schema.getQueryType()), plain(READS));
    assert.deepEqual(rootNames(schema.getMutationType()), plain(WRITES));
    const first = plan({ modules: [store()], graphql: {} });
    assert.deepEqual(Object.keys(first.getQueryType().getFields()), [
      "get_thing",
      "getLastUpdate",
      "getOrCreateUser",
      "listDelete",
    ]);
  });

  await t.step("repeats no call for a guess, and follows patterns and kinds", () => {
    assert.equal(kindOf(store(), "UserGet"), "command");
    const methods = { userAdd: { kind: "command" } };
    const told = store({ queries: ["user*", "Store.Forget"], mutations: ["*Status"], methods });
    const queries = rootNames(plan({ modules: [told] }).getQueryType());
    assert.deepEqual(["forget", "authstatus", "useradd"].map((name) => queries.includes(name)), [true, false, false]);
    assert.equal(kindOf(told, "UserGet"), "query");
    assert.throws(() => store({ queries: ["Nope*"] }), /in queries: "Nope\*" matches no method/);
    assert.throws(() => store({ queries: ["Follow"] }), /matches only streams/);
    assert.throws(() => store({ queries: "Range" }), /needs queries to be a list/);
    assert.throws(() => store({ queries: ["*Get"], mutations: ["User*"] }), /Store\/UserGet, which is also named/);
  });

  await t.step("spells names as GraphQL does, and keeps them short", () => {
    const { args, type } = schema.getQueryType().getFields().getThing;
    assert.equal(String(type), "ThingInfo");
    assert.deepEqual(args.map(({ name }) => name), Object.keys(type.getFields()));
    assert.deepEqual(fieldsOf(schema, "ThingInfo"), {
      userName: "String",
      id: "ID",
      ttl: "Int",
      grantedTtl: "Int",
      ids: "[ID!]!",
      sha256sum: "String",
      ipv4Address: "String",
      URL: "String",
      url: "String",
      own: "StoreFault",
      other: "Fault",
      rule: "EveryRedirectRuleOfTheStore_CompatibleRedirectRule",
      kind: "ShelfKind",
    });
    assert.deepEqual(required(schema, "EveryRedirectRuleOfTheStore_CompatibleRedirectRuleInput"), ["fault"]);
    assert.deepEqual(valuesOf(schema, "ShelfKind"), ["WOOD"]);
  });
});
