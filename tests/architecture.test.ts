import assert from "node:assert/strict";
import { globSync } from "node:fs";
import { readdir } from "node:fs/promises";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { brokenRules, circles } from "./support/import-rules.ts";
import { ROOT, tempDir } from "./support/places.ts";
import { runDeno } from "./support/processes.ts";

/** Every import of every file under `root`'s src, static, dynamic or of types, as Deno resolves it. */
async function importsOf(root) {
  const base = pathToFileURL(join(await Deno.realPath(root), "/")).href;
  const files = (await readdir(join(root, "src"), { recursive: true })).filter((name) => name.endsWith(".ts"));
  await using folder = await tempDir();
  const entry = join(folder.path, "all.ts");
  await Deno.writeTextFile(entry, files.map((name) => `import "${new URL(name, `${base}src/`)}";`).join("\n"));
  const { code, stdout, stderr } = await runDeno(["info", "--json", "--config", join(ROOT, "deno.json"), entry]);
  assert.equal(code, 0, stderr);
  const modules = JSON.parse(stdout).modules.filter(({ specifier }) => specifier.startsWith(`${base}src/`));
  assert.deepEqual(modules.filter(({ error }) => error), []);
  return modules.flatMap(({ specifier: from, dependencies = [] }) =>
    dependencies.map(({ specifier, code, type }) => {
      const to = (code ?? type).specifier;
      return [from.slice(base.length), to?.startsWith(base) ? to.slice(base.length) : specifier];
    })
  );
}

Deno.test("imports point one way, form no circle, and modules keep to themselves", async () => {
  const imports = await importsOf(ROOT);
  assert.ok(imports.some(([from, to]) => from === "src/modules/orders/module.ts" && to === "src/mod.ts"));
  assert.deepEqual(brokenRules(imports), []);
  assert.deepEqual(circles(imports), []);
});

Deno.test("a static, dynamic or type import that crosses a boundary is found", async () => {
  await using root = await tempDir();
  const files = {
    "src/modules/a/static.ts": 'import "../b/b.ts";',
    "src/modules/a/dynamic.ts": 'await import("../b/b.ts");',
    "src/modules/a/types.ts": 'export type { B } from "../b/b.ts";',
    "src/modules/b/b.ts": "export type B = 1;",
    "src/mediator/node.ts": 'import "node:fs";',
  };
  for (const [name, source] of Object.entries(files)) {
    await Deno.mkdir(dirname(join(root.path, name)), { recursive: true });
    await Deno.writeTextFile(join(root.path, name), source);
  }
  assert.deepEqual(brokenRules(await importsOf(root.path)).map((line) => line.split(" ")[0]).sort(), [
    "src/mediator/node.ts",
    "src/modules/a/dynamic.ts",
    "src/modules/a/static.ts",
    "src/modules/a/types.ts",
  ]);
});

Deno.test("each rule refuses what it should", () => {
  const cases = [
    ["src/modules/orders/a.ts", "src/modules/catalog/tables.ts", "a module imports another module"],
    ["src/modules/orders/a.ts", "src/storage/session/database.ts", "the shop imports past the public API"],
    ["src/main.ts", "src/host/serve.ts", "the shop imports past the public API"],
    ["src/host/a.ts", "src/modules/orders/module.ts", "the framework imports the shop"],
    ["src/gateway/a.ts", "src/gen/shop/orders/v1/orders_pb.ts", "the framework imports the shop"],
    ["src/mod.ts", "src/main.ts", "the framework imports the shop"],
    ["src/mediator/a.ts", "src/storage/drivers/driver.ts", "the import points the wrong way"],
    ["src/gateway/a.ts", "src/storage/drivers/driver.ts", "the import points the wrong way"],
    ["src/storage/a.ts", "src/host/start.ts", "the import points the wrong way"],
    ["src/storage/a.ts", "src/mod.ts", "the import points the wrong way"],
    ["src/host/a.ts", "src/cli/a.ts", "the import points the wrong way"],
    ["src/unlisted/a.ts", "src/mediator/a.ts", "the import points the wrong way"],
    ["src/gateway/rpc/a.ts", "node:http2", "this layer must run at the edge"],
    ["src/mediator/a.ts", "drizzle-orm/pg-core", "this layer must run at the edge"],
    ["src/mediator/a.ts", "npm:postgres@4", "this layer must run at the edge"],
    ["src/storage/a.ts", "src/messaging/sql/a.ts", "the import points the wrong way"],
    ["src/gateway/rest/a.ts", "src/mediator/dispatch/mediator.ts", "a transport passes by the intake"],
    ["src/host/a.ts", "tests/support/apps.ts", "source imports a test"],
  ];
  assert.deepEqual(brokenRules(cases), cases.map(([from, to, problem]) => `${from} -> ${to}: ${problem}`));
});

Deno.test("a circle is found, also one of types alone", async () => {
  await using root = await tempDir();
  await Deno.mkdir(join(root.path, "src"));
  await Deno.writeTextFile(join(root.path, "src/a.ts"), 'import type { B } from "./b.ts"; export type A = B[];');
  await Deno.writeTextFile(join(root.path, "src/b.ts"), 'import type { A } from "./a.ts"; export type B = A[];');
  assert.deepEqual(circles(await importsOf(root.path)), ["src/a.ts -> src/b.ts -> src/a.ts"]);
});

Deno.test("only the intake reads the body of a request", () => {
  const reading =
    /\b(request|req)\.(json|text|bytes|arrayBuffer|blob|formData)\(|(?<!response)\.body[!?]?\.(getReader|pipe|values)/;
  const readers = globSync("src/gateway/**/*.ts", { cwd: ROOT })
    .filter((path) => reading.test(Deno.readTextFileSync(join(ROOT, path))));
  assert.deepEqual(readers, ["src/gateway/intake/body/plain-body.ts"]);
});
