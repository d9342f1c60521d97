import { dependency, ok, provide } from "@tenon/core";
import assert from "node:assert/strict";
import { outcomeOf, startApp, until, valueOf } from "../../support/apps.ts";
import { Alpha, alpha, Beta, beta } from "../../support/probe.ts";
import { linesOf, never, NO } from "../fixtures.ts";

function counted(scope, disposed = []) {
  let made = 0;
  return dependency("Counted", { scope, create: () => ++made, dispose: (value) => void disposed.push(value) });
}
const using = (wanted) => ({ handle: async (_request, { use }) => ok({ number: await use(wanted) }) });
const numberOf = async (app) => valueOf(await app.call(Alpha.read, {})).number;

Deno.test("an application's dependency is made once for each application, and disposed when that stops", async () => {
  const disposed = [];
  const modules = [alpha({ read: using(counted("application", disposed)) })];
  await using first = await startApp({ modules });
  await using second = await startApp({ modules });
  assert.deepEqual([await numberOf(first), await numberOf(second), await numberOf(first)], [1, 2, 1]);
  await second.stop();
  assert.deepEqual(disposed, [2]);
});

Deno.test("a request's dependency is shared with calls inside the module, and not with other modules", async () => {
  const Counted = counted("request");
  const write = {
    async handle(_request, { use, call }) {
      const numbers = [
        use(Counted),
        (await call(Alpha.read, {})).value.number,
        (await call(Beta.look, {})).value.number,
      ];
      return ok({ text: numbers.join() });
    },
  };
  const modules = [alpha({ dependsOn: ["beta"], write, read: using(Counted) }), beta({ look: using(Counted) })];
  await using app = await startApp({ modules });
  assert.equal(valueOf(await app.call(Alpha.write, {})).text, "1,1,2");
  assert.equal(valueOf(await app.call(Alpha.write, {})).text, "3,3,4");
});

Deno.test("a request's dependency is disposed however the request ends, and cannot be had afterwards", async () => {
  const disposed = [];
  const Counted = counted("request", disposed);
  const endings = [() => ok({}), () => NO, () => Promise.reject(new Error("boom")), never];
  let late;
  const handle = ({ number }, { use }) => (use(Counted), late = use, endings[number]());
  await using app = await startApp({ modules: [alpha({ read: { timeout: "200ms", handle } })] });
  for (const number of endings.keys()) await app.call(Alpha.read, { number });
  await until(() => disposed.length === 4);
  assert.deepEqual(disposed, [1, 2, 3, 4]);
  assert.throws(() => late(Counted), /after its request ended/);
});

Deno.test("dependencies are disposed before those they use, and one that fails is logged and stops no other", async () => {
  const disposed = [];
  const Inner = counted("application", disposed);
  const Outer = dependency("Outer", {
    create: ({ use }) => Promise.resolve(use(Inner) + 10),
    dispose: (value) => (disposed.push(value), Promise.reject(new Error("stuck"))),
  });
  await using app = await startApp({ modules: [alpha({ read: using(Outer) })] });
  await numberOf(app);
  await app.stop();
  assert.deepEqual(disposed, [11, 1]);
  assert.deepEqual(linesOf(app, "Disposing failed").map((line) => line.dependency), ["Outer"]);
});

Deno.test("a dependency whose creation throws or rejects is tried again at its next use", async () => {
  const attempts = [() => assert.fail("down"), () => Promise.reject(new Error("down")), () => Promise.resolve(7)];
  const Client = dependency("Client", { create: () => attempts.shift()() });
  await using app = await startApp({ modules: [alpha({ read: using(Client) })] });
  assert.equal(outcomeOf(await app.call(Alpha.read, {})), "INTERNAL");
  assert.equal(outcomeOf(await app.call(Alpha.read, {})), "INTERNAL");
  assert.deepEqual([await numberOf(app), await numberOf(app)], [7, 7]);
});

Deno.test("a provided value replaces a dependency of either scope, and is not disposed", async () => {
  for (const scope of ["application", "request"]) {
    const disposed = [];
    const Counted = counted(scope, disposed);
    await using app = await startApp({ modules: [alpha({ read: using(Counted) })], provide: [provide(Counted, 8)] }, {
      provide: [provide(Counted, 9)],
    });
    assert.equal(await numberOf(app), 9);
    await app.stop();
    assert.deepEqual(disposed, []);
  }
});

Deno.test("a cycle, and a request's dependency held by the application, are errors that name it", async () => {
  const Loop = dependency("Loop", { create: ({ use }) => use(Loop) });
  const Captor = dependency("Captor", { create: ({ use }) => use(counted("request")) });
  await using app = await startApp({ modules: [alpha({ read: using(Loop), write: using(Captor) })] });
  await app.call(Alpha.read, {});
  await app.call(Alpha.write, {});
  assert.match(linesOf(app, "alpha.Read")[0].error.message, /"Loop" depends on itself/);
  assert.match(linesOf(app, "alpha.Write")[0].error.message, /"Counted", which lives for one request only/);
});
