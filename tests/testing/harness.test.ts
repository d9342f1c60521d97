import { consumer, defineModule, dependency, fail, invalid, ok, onEvent, provide } from "@tenon/core";
import { fakeModule, testApp, valueOf } from "@tenon/core/testing";
import assert from "node:assert/strict";
import { CatalogService } from "../../src/gen/shop/catalog/v2/catalog_pb.ts";
import { StockRefusedSchema } from "../../src/gen/shop/catalog/v2/events_pb.ts";
import { catalog } from "../../src/modules/catalog/module.ts";
import { folderWith } from "../cli/tenon.ts";
import { AlphaService } from "../gen/probe/v1/probe_pb.ts";
import { ROOT } from "../support/places.ts";
import { alpha } from "../support/probe.ts";
import { runDeno } from "../support/processes.ts";

const { read, write, watch } = AlphaService.method;

Deno.test("each application has a database of its own, and each tenant its rows", async () => {
  await using first = await testApp(catalog);
  await using second = await testApp(catalog);
  const saw = { name: "Saw", stock: 1, price: { amountMinor: 1n } };
  const admin = first.as({ id: "ann", permissions: ["catalog:write"], roles: ["admin"], tenant: "acme" });
  const { id } = valueOf(await admin.call(CatalogService.method.createProduct, saw)).product;
  const sees = async (client) => (await client.call(CatalogService.method.getProduct, { id })).ok;
  assert.deepEqual(
    [await sees(first.as({ tenant: "acme" })), await sees(first), await sees(second.as({ tenant: "acme" }))],
    [true, false, false],
  );
});

Deno.test("a fake answers with what it was given, streams too, and with UNIMPLEMENTED otherwise", async () => {
  const Word = dependency("Word", { create: () => "real" });
  const fake = fakeModule("alpha", AlphaService, {
    read: (_request, { use }) => ok({ text: use(Word) }),
    async *watch() {
      yield ok({ number: 7 });
    },
  });
  await using app = await testApp([], { fakes: [fake], provide: [provide(Word, "given")] });
  assert.equal(valueOf(await app.call(read, {})).text, "given");
  assert.deepEqual((await Array.fromAsync(app.call(watch, {}))).map((each) => valueOf(each).number), [7]);
  assert.equal((await app.call(write, {})).failure.reason, "NOT_FAKED");
});

Deno.test("a fake of a module's newest version serves its older ones, through the real adapters", async () => {
  const fake = fakeModule("catalog", CatalogService, {
    getProduct: ({ id }) => ok({ product: { id, price: { amountMinor: 5n } } }),
  });
  await using app = await testApp(catalog, { fakes: [fake] });
  const { data, errors } = await app.graphql('{ product(id: "any") { priceCents } }', { version: 1 });
  assert.equal(Number(data?.product.priceCents), 5, JSON.stringify(errors));
});

Deno.test("TENON_TEST_PLACEMENT puts calls on a socket, and a wrong value is refused", async () => {
  const script = `import { ok } from "@tenon/core";
import { fakeModule, testApp } from "@tenon/core/testing";
import { AlphaService } from "./tests/gen/probe/v1/probe_pb.ts";
const fakes = [fakeModule("alpha", AlphaService, { read: () => ok({}) })];
for (const placement of ["", "Connect", "grpc", "pigeon"]) {
  Deno.env.set("TENON_TEST_PLACEMENT", placement);
  await using app = await testApp([], { fakes });
  console.log(placement, (await app.call(AlphaService.method.read, {})).ok);
}`;
  const { stdout, stderr } = await runDeno(["eval", script]);
  assert.equal(stdout, " true\nConnect true\ngrpc true\n", stderr);
  assert.match(stderr, /TENON_TEST_PLACEMENT is "pigeon"/);
  await using folder = await folderWith({ "script.ts": script.replace("./tests", `${ROOT}tests`) });
  const offline = await runDeno(["run", "-ERWS", "--no-prompt", "--config", "deno.json", `${folder.path}/script.ts`]);
  assert.equal(offline.stdout, " true\n");
  assert.match(offline.stderr, /net access/);
});

Deno.test("settling does not wait for retries, and throws once for a dead letter", async () => {
  using cleanup = new DisposableStack();
  cleanup.adopt(console.error, (original) => console.error = original);
  const printed = [];
  console.error = (_format, text) => printed.push(text);
  const attempts = [];
  const flaky = consumer("flaky", [
    onEvent(StockRefusedSchema, ({ orderId }, { log }) => {
      attempts.push(orderId);
      if (orderId === "bad" || attempts.length < 3) throw new Error("No luck");
      log.info("Handled", { orderId });
    }),
  ]);
  await using app = await testApp(defineModule({ name: "mail", handlers: [flaky] }));
  await app.emit(StockRefusedSchema, { orderId: "good" });
  assert.deepEqual(attempts, ["good", "good", "good"]);
  assert.match(printed[0], /Error: No luck/);
  assert.equal(app.logs.find(({ message }) => message === "Handled").orderId, "good");
  await assert.rejects(app.emit(StockRefusedSchema, { orderId: "bad" }), /flaky gave up on .*StockRefused.*No luck/);
  await app.settle();
});

Deno.test("valueOf says which failure it got", () => {
  assert.throws(() => valueOf(fail("NOT_FOUND", "GONE", "It left")), /NOT_FOUND GONE: It left/);
  assert.throws(() => valueOf(invalid([{ path: "name", code: "EMPTY", message: "Say one" }])), /name: Say one/);
});

Deno.test("a test's own mistakes, and a failure that was thrown, are named", async () => {
  await assert.rejects(testApp([], { providers: [] }), /unknown option "providers"/);
  const handle = () => {
    throw fail("NOT_FOUND", "GONE", "Gone");
  };
  await using app = await testApp(alpha({ read: { handle } }), { placement: "local" });
  assert.throws(() => app.as({ roles: ["admin"] }), /Give it an id/);
  await assert.rejects(app.call(AlphaService.read, {}), /call\(\) needs a method/);
  await assert.rejects(app.graphql("subscription { watch { text } }"), /Read its stream with call/);
  assert.equal((await app.call(read, {})).failure.code, "INTERNAL");
  assert.match(app.logs.at(-1).error.message, /NOT_FOUND GONE was thrown. Write "return fail/);
});
