// A cached or replayed answer depends on no header that is not in its key, and carries nobody else's cookie.
import { behavior, dependency, fail, ok } from "@tenon/core";
import assert from "node:assert/strict";
import { startApp, until } from "../support/apps.ts";
import { freshPlace } from "../support/places.ts";
import { Alpha, alpha } from "../support/probe.ts";
import { redisUrl, testWith, uniqueName } from "../support/servers.ts";

const locale = ({ headers }) => headers.get("X-Locale");
const Eager = dependency("eager", { scope: "request", create: (context) => ({ text: locale(context) }) });
const Lazy = dependency("lazy", { scope: "request", create: ({ headers }) => () => headers.get("x-locale") });
const Box = dependency("box", { scope: "request", create: () => ({}) });
const Csrf = dependency("csrf", { scope: "request", create: ({ cookies }) => (text) => cookies.set("csrf", text) });

/** The ways in which `X-Locale` can reach an answer. */
const WAYS = {
  "the handler": { handle: locale },
  "has": { handle: ({ headers }) => headers.has("x-locale") ? "fr" : "de", sent: (text) => text === "fr" && text },
  "a list of all": { handle: ({ headers }) => Object.fromEntries(headers)["x-locale"] },
  "a copy": { handle: ({ headers }) => new Request("http://localhost", { headers }).headers.get("x-locale") },
  "a cookie": { handle: ({ cookies }) => cookies.get("l"), header: "cookie", sent: (text, n) => `l=${text}; n=${n}` },
  "a resource": { load: locale, handle: ({ resource }) => resource.text },
  "an inner behavior": {
    inner: async (context, next) => ok({ ...(await next()).value, text: locale(context) }),
  },
  "a dependency": { handle: ({ use }) => use(Eager).text },
  "a dependency that an outer behavior has made": {
    outer: ({ use }) => use(Eager),
    handle: ({ use }) => use(Eager).text,
  },
  "one that reads later": { outer: ({ use }) => use(Lazy), handle: ({ use }) => use(Lazy)() },
  "one that an outer behavior fills": {
    outer: (context) => context.use(Box).text = locale(context),
    handle: ({ use }) => use(Box).text,
  },
  "a header that the answer is sent with": {
    handle: (context) => context.responseHeaders.set("x-answer", locale(context)),
  },
};

/** Each run answers with a new number, so an equal number is a hit or a replay. `way` says what the steps do. */
async function startKept(options, { cache } = {}) {
  const state = { runs: 0, way: {} };
  const common = {
    resource: { name: "thing", load: (_request, context) => ({ text: state.way.load?.(context) }) },
    async handle(_request, context) {
      const number = ++state.runs;
      const text = await state.way.handle?.(context);
      return text?.failure ? text : ok({ number, text });
    },
  };
  const behaviors = [
    behavior({
      name: "outer",
      before: "access",
      handle: (_request, context, next) => (state.way.outer?.(context), next()),
    }),
    behavior({
      name: "inner",
      before: "handler",
      handle: (_request, context, next) => state.way.inner?.(context, next) ?? next(),
    }),
  ];
  const read = { ...common, cache: { ttl: "1m", shared: true, ...cache } };
  const watch = {
    async *handle(request, context) {
      yield await context.call(Alpha.read, request);
    },
  };
  const app = await startApp({ modules: [alpha({ behaviors, read, write: common, watch })] }, options);
  const send = async (query, headers) => {
    const { data, errors, headers: got } = await app.graphql(query, { headers });
    const { text, number } = data?.field ?? {};
    return { text: text || got.get("x-answer"), number, reason: errors?.[0].extensions.reason, headers: got };
  };
  return Object.assign(state, app, {
    get: (text, headers) => send(`{ field: read(text: "${text}") { text number } }`, headers),
    write: (key, headers) =>
      send("mutation { field: write(input: {}) { text number } }", { ...headers, "idempotency-key": key }),
  });
}

let sends = 0;
function headersFor({ header = "x-locale", sent = (text) => text }, text) {
  const value = sent(text, ++sends);
  return value ? { [header]: value } : {};
}

function testOnBothCaches(name, body) {
  Deno.test(`${name}, in memory`, (t) => body(() => ({}), t));
  testWith(
    ["REDIS_URL"],
    `${name}, on Redis`,
    (t) => body(() => ({ REDIS_URL: redisUrl, REDIS_PREFIX: uniqueName() }), t),
  );
}

testOnBothCaches("a header joins the cache's key", async (env, t) => {
  for (const [name, way] of Object.entries(WAYS)) {
    await t.step(`when it is read by ${name}`, async () => {
      // A new application for each, since it learns.
      for (const together of [false, true]) {
        await using app = Object.assign(await startKept({ env: env() }), { way });
        const texts = ["fr", "de", "fr", "de", "fr"];
        const get = (text) => app.get("", headersFor(way, text));
        const answers = together ? await Promise.all(texts.map(get)) : await Array.fromAsync(texts, get);
        assert.deepEqual(answers.map(({ text }) => text), texts);
        if (!together) assert.equal(app.runs, 2);
        const { runs } = app;
        assert.deepEqual([(await get("de")).text, (await get("fr")).text, app.runs], ["de", "fr", runs]);
      }
    });
  }
});

testWith(["REDIS_URL"], "an instance that has not learnt of a header finds no wrong answer", async () => {
  const env = { REDIS_URL: redisUrl, REDIS_PREFIX: uniqueName() };
  await using first = Object.assign(await startKept({ env }), { way: { handle: locale } });
  await using second = Object.assign(await startKept({ env }), { way: { handle: locale } });
  await first.get("", { "x-locale": "fr" });
  assert.equal((await second.get("", { "x-locale": "de" })).text, "de");
  assert.deepEqual([(await second.get("", { "x-locale": "fr" })).text, second.runs], ["fr", 1]);
});

testOnBothCaches("a cached answer", async (env, t) => {
  await using app = await startKept({ env: env() });
  const twice = async (text, way) => {
    app.way = way;
    return [await app.get(text, { "x-user": "ann" }), await app.get(text, { "x-user": "bob" })];
  };

  await t.step("has its own headers, and an outer behavior's for each caller", async () => {
    const answers = await twice("headers", {
      outer({ headers, responseHeaders, cookies }) {
        responseHeaders.set("server-timing", headers.get("x-user"));
        responseHeaders.set("x-page", "outer");
        cookies.set("user", headers.get("x-user"));
      },
      handle({ responseHeaders, responseTrailers }) {
        responseHeaders.append("server-timing", "db");
        responseHeaders.set("x-page", "a b");
        responseTrailers.set("x-cost", "7");
      },
    });
    const seen = ({ number, headers }) => [
      number,
      ...["server-timing", "x-page", "x-cost", "set-cookie"].map((name) => headers.get(name).split(";")[0]),
    ];
    assert.deepEqual(
      answers.map(seen),
      ["ann", "bob"].map((user) => [app.runs, `${user}, db`, "a b", "7", `user=${user}`]),
    );
  });

  await t.step("is not kept if it sets or deletes a cookie", async () => {
    const ways = [
      { handle: ({ cookies }) => cookies.set("a", "1") },
      { handle: ({ cookies }) => cookies.delete("a") },
      { load: ({ cookies }) => cookies.set("a", "1") },
      { outer: ({ use }) => use(Csrf), handle: ({ use }) => use(Csrf)("1") },
    ];
    for (const way of ways) {
      const [first, second] = await twice("cookie", way);
      assert.deepEqual([second.number - first.number, second.headers.getSetCookie().length], [1, 1]);
    }
  });

  await t.step("leaves those that waited for such an answer to run side by side", async () => {
    const [start, open, rest] = [app.runs, Promise.withResolvers(), Promise.withResolvers()];
    let arrived = 0;
    app.way = {
      outer: () => arrived++,
      async handle({ cookies, requestId }) {
        await (app.runs === start + 1 ? open : rest).promise;
        cookies.set("id", requestId);
      },
    };
    const answers = Promise.all(["a", "b", "c"].map((id) => app.get("together", { "x-request-id": id })));
    await until(() => arrived === 3 && app.runs > start);
    open.resolve();
    await until(() => app.runs === start + 3, "the others", 5000).finally(rest.resolve);
    assert.deepEqual((await answers).map(({ headers }) => headers.get("set-cookie").split(";")[0]), [
      "id=a",
      "id=b",
      "id=c",
    ]);
  });

  await t.step("does not share a failure that depends on a header", async () => {
    app.way = { handle: (context) => locale(context) === "de" ? "de" : fail("NOT_FOUND", "NO_SUCH_LOCALE", "None") };
    const answers = await Promise.all(["fr", "de", "fr"].map((text) => app.get("failure", { "x-locale": text })));
    assert.deepEqual(answers.map(({ text, reason }) => reason ?? text), ["NO_SUCH_LOCALE", "de", "NO_SUCH_LOCALE"]);
  });

  await t.step("that lists all headers has nobody else's request id", async () => {
    app.way = { handle: ({ headers }) => Object.fromEntries(headers)["x-request-id"] };
    for (const id of ["a", "b", "c"]) assert.equal((await app.get("all", { "x-request-id": id })).text, id);
  });

  await t.step("is right, though not kept, if it reads more names than a key holds", async () => {
    app.way = { handle: ({ headers }) => Array.from({ length: 40 }, (_, n) => headers.get(`x-${n}`)).join("") };
    for (const text of ["a", "b"]) assert.equal((await app.get("many", { "x-39": text })).text, text);
  });
});

Deno.test("a nested call's answer is not shared if its caller's headers can have reached it", async () => {
  const ways = Object.values(WAYS).filter(({ handle }) => /use\(/.test(handle));
  for (const { outer, handle } of ways) {
    await using app = await startKept();
    app.way = { outer: (context) => context.operation.kind === "stream" && outer?.(context), handle };
    for (const text of ["fr", "de", "fr"]) {
      const [{ value }] = await Array.fromAsync(app.call(Alpha.watch, {}, { headers: { "x-locale": text } }));
      assert.equal(value.text, text);
    }
  }
  assert.equal(ways.length, 4);
});

Deno.test("an answer for each caller is kept by their claims and session too", async () => {
  await using app = await startKept({}, { cache: { shared: false } });
  const callers = [{}, { claims: { plan: "a" } }, { claims: { plan: "b" } }, { session: "a" }, { session: "b" }];
  for (const more of [...callers, ...callers]) {
    await app.call(Alpha.read, {}, { caller: { id: "ann", roles: [], ...more } });
  }
  assert.equal(app.runs, callers.length);
});

async function replaying(t, database) {
  await using place = await freshPlace(database, { migrated: [] });
  await using app = await startKept({ place });

  for (const [name, way] of Object.entries(WAYS)) {
    await t.step(`refuses a copy that differs in a header that is read by ${name}`, async () => {
      app.way = way;
      const [first, copy, other] = await Array.fromAsync(
        ["fr", "fr", "de"],
        (text, index) => app.write(name, { ...headersFor(way, text), "x-request-id": `attempt-${index}` }),
      );
      assert.deepEqual([copy.text, copy.number, other.reason], ["fr", first.number, "IDEMPOTENCY_KEY_REUSED"]);
    });
  }

  await t.step("gives a copy the headers and no cookie, whatever else it has", async () => {
    app.way = {
      outer: ({ headers, responseHeaders }) => responseHeaders.set("x-attempt", headers.get("x-attempt")),
      handle({ headers, responseHeaders, responseTrailers, cookies }) {
        headers.get("x-request-id");
        cookies.get("\0\ud800");
        responseHeaders.set("location", "/orders/é");
        responseTrailers.set("x-cost", "7");
        cookies.set("session", "the-secret");
      },
    };
    const answers = await Promise.all(
      ["1", "2", "3"].map((n) => app.write("key", { "x-attempt": n, "x-request-id": n })),
    );
    assert.deepEqual(
      answers.map(({ number, headers }) => [number, ...["location", "x-cost", "x-attempt"].map((n) => headers.get(n))]),
      ["1", "2", "3"].map((n) => [app.runs, "/orders/%C3%A9", "7", n]),
    );
    assert.equal(answers.flatMap(({ headers }) => headers.getSetCookie()).length, 1);
    if (place.sql) {
      assert.doesNotMatch(JSON.stringify(await place.sql`select details from tenon.idempotency`), /the-secret/);
    }
  });

  await t.step("keeps a failure's headers, and remembers none of them", async () => {
    app.way = {
      handle: (context) => (context.responseHeaders.set("x-answer", locale(context)), fail("ABORTED", "NO", "No")),
    };
    for (const text of ["fr", "de"]) {
      const answer = await app.write("failing", { "x-locale": text });
      assert.deepEqual([answer.reason, answer.text], ["NO", text]);
    }
  });
}

Deno.test("an idempotency key in memory", (t) => replaying(t, "none"));
testWith(["DATABASE_URL"], "an idempotency key on PostgreSQL", (t) => replaying(t, "postgres"));
