import { extendSchema, GraphQLError, parse } from "graphql";
import assert from "node:assert/strict";
import { alpha } from "../../support/probe.ts";
import { obey, startTwins } from "./twins.ts";

const QUERY = "query Q($text: String) { a: read(text: $text) { text number } }";
const TEXTS = ["one", "two", "fail", "throw", "three"];

/** Runs some requests with `create(note)` as a plugin. The twins must also note the same. */
async function run(create, after = () => {}) {
  const notes = { true: [], false: [] };
  const ways = [];
  // Resolvers read `exchange`, so the stack of that read tells which executor runs. Only Yoga's handler reads the body.
  const spy = {
    onRequest({ serverContext }) {
      const { exchange } = serverContext;
      Object.defineProperty(serverContext, "exchange", {
        get: () => (serverContext.planned ||= new Error().stack.includes("run-plan.ts"), exchange),
      });
    },
    onResponse: ({ request, serverContext }) =>
      void ways.push(!serverContext.planned ? "yoga" : request.bodyUsed ? "executor" : "handler"),
  };
  await using twins = await startTwins((direct) => {
    const plugin = create((...values) => void notes[direct].push(values));
    return {
      modules: [alpha({ read: { handle: obey } })],
      graphql: { plugins: direct && !create.unwatched ? [plugin, spy] : [plugin] },
    };
  });
  const post = (text) => twins.post("/graphql", JSON.stringify({ query: QUERY, variables: { text }, id: null }));
  let answer;
  for (const text of TEXTS) answer = await post(text);
  await after(post, twins);
  assert.deepEqual(notes.true, notes.false);
  return { ...answer, way: ways.at(-1), taken: twins.taken, notes: notes.true };
}

const unwatched = (create) => Object.assign(create, { unwatched: true });

Deno.test("a plugin that acts only at start-up or on subscriptions leaves the direct path on", async () => {
  const { taken, notes } = await run(unwatched((note) => ({
    onPluginInit: ({ addPlugin }) => addPlugin({ onYogaInit: () => note("init") }),
    onSchemaChange() {},
    onSubscribe() {},
  })));
  assert.deepEqual([taken, notes], [TEXTS.length - 1, [["init"]]]);
});

Deno.test("a hook runs for every request, however its plugin brings it in", async () => {
  const plugins = [
    (note) => ({ onPluginInit: ({ addPlugin }) => addPlugin({ onParams: () => note() }) }),
    (note) =>
      new class {
        onParse() {
          note();
        }
      }(),
    (note) => ({ instrumentation: { execute: (_payload, wrapped) => (note(), wrapped()) } }),
    (note) => ({
      onYogaInit({ yoga }) {
        const { handleParams } = yoga;
        yoga.handleParams = (payload) => (note(), handleParams(payload));
      },
    }),
  ];
  for (const plugin of plugins) assert.equal((await run(unwatched(plugin))).notes.length, TEXTS.length);
});

Deno.test("a schema that a plugin sets later replaces the plans of the old one", async () => {
  const changes = [];
  await run(
    unwatched(() => ({
      onSchemaChange({ schema, replaceSchema }) {
        changes.push(() => {
          const next = extendSchema(schema, parse("scalar Other"));
          next.getType("Response").getFields().text.resolve = () => "replaced";
          replaceSchema(next);
        });
      },
    })),
    async (post) => {
      changes.forEach((change) => change());
      assert.match((await post("old")).text, /replaced/);
    },
  );
});

Deno.test("onRequest and onResponse run around the plan", async () => {
  const { way, headers, notes } = await run((note) => ({
    onRequest({ request, requestHandler, setRequestHandler }) {
      request.headers.set("accept", "application/graphql-response+json");
      setRequestHandler((...args) => (note("handler"), requestHandler(...args)));
    },
    async onResponse({ response, serverContext: { params, request }, setResponse }) {
      note(params, request.method, response.status, [...response.headers]);
      setResponse(new Response(await response.text(), { headers: [...response.headers, ["x-seen", "yes"]] }));
    },
  }));
  assert.deepEqual([way, headers["x-seen"], notes.length], ["handler", "yes", 2 * TEXTS.length]);
  assert.match(headers["content-type"], /graphql-response/);
});

Deno.test("onRequest can still answer a request, or replace it", async () => {
  const ended = await run(() => ({ onRequest: ({ endResponse }) => endResponse(new Response("no", { status: 403 })) }));
  assert.equal(ended.status, 403);
  const body = JSON.stringify({ query: QUERY, variables: { text: "other" } });
  const replaced = await run(() => ({
    onRequest: ({ request: { url, method }, setRequest }) =>
      setRequest(new Request(url, { method, body, headers: { "content-type": "application/json" } })),
  }));
  assert.match(replaced.text, /other/);
});

Deno.test("the other hooks run in Yoga, with the plan as its executor", async () => {
  const { way, text, notes } = await run((note) => ({
    onContextBuilding: ({ extendContext }) => extendContext({ mark: 1 }),
    onExecute({ args, executeFn, setExecuteFn }) {
      setExecuteFn((args) => executeFn({ ...args, variableValues: { text: args.variableValues.text.slice(0, 4) } }));
      return {
        onExecuteDone({ result, setResult }) {
          note(result.data, result.errors?.map(({ message, path }) => [message, path]));
          setResult({ ...result, extensions: { mark: args.contextValue.mark } });
        },
      };
    },
    onResultProcess: ({ result }) => note(result.extensions),
  }));
  assert.deepEqual([way, notes.length], ["executor", 2 * TEXTS.length]);
  assert.equal(text, '{"data":{"a":{"text":"thre","number":0}},"extensions":{"mark":1}}');
  assert.equal((await run(() => ({ onExecute() {} }))).way, "executor");
});

Deno.test("the plan stands back where a plugin changes what is executed", async () => {
  const document = parse("{ read { number } }");
  const hooks = [
    ({ args }) => void (args.document = document),
    ({ args }) => void (args.signal = new AbortController().signal),
    ({ args: { schema, variableValues } }) => {
      if (variableValues.text === TEXTS.at(-1)) schema.getType("Response").getFields().text.resolve = () => "wrapped";
    },
    ({ setResultAndStopExecution }) => setResultAndStopExecution({ errors: [new GraphQLError("Stopped")] }),
  ];
  for (const onExecute of hooks) assert.equal((await run(() => ({ onExecute }))).way, "yoga");
});
