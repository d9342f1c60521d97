import { anyone, authenticator, defineModule, ok, role, route } from "@tenon/core";
import assert from "node:assert/strict";
import * as v from "valibot";
import { testInBrowser } from "../support/browser.ts";
import { alpha } from "../support/probe.ts";
import { startWithConsole } from "./fixtures.ts";

const handle = (_request, { params }) => Response.json(params);
const files = defineModule({
  name: "files",
  handlers: [
    route("PUT", "/files/{id}/{size}", {
      access: role("editor"),
      input: v.object({ id: v.pipe(v.string(), v.uuid()), size: v.picklist(["small", "large"]) }),
      handle,
    }),
    route("GET", "/it's/<b>/{rest=**}:raw", { access: anyone, handle }),
  ],
});
const application = {
  modules: [alpha(), files],
  authenticators: [authenticator({ header: "X-Api-Key", authenticate: (id) => ok({ id, roles: [] }) })],
};

Deno.test("each route's example is answered and counted, with a token for a role that only a route names", async () => {
  await using app = await startWithConsole(application);
  const { routes, roles } = await app.ask("application");
  assert.deepEqual([routes.length, roles], [2, ["editor"]]);
  const headers = { authorization: `Bearer ${await app.ask("token", { id: "ada", roles })}` };
  for (const { method, examplePath, usageKey } of routes) {
    assert.equal((await app.send(examplePath, { method, headers })).status, 200, examplePath);
    assert.equal((await app.ask("usage"))[usageKey].calls, 1);
  }
});

testInBrowser("a developer finds a route in the console, and follows its request", async (page) => {
  await using app = await startWithConsole(application);
  const url = await app.open();
  const problems = [];
  page.on("pageerror", (error) => problems.push(error.message));
  const link = (name) => page.getByRole("link", { name, exact: true });

  await page.goto(url);
  await page.getByText("header X-Api-Key").waitFor();
  await page.locator(".module", { hasText: "files" }).click();
  await link("GET /it's/<b>/{rest=**}:raw").click();
  const path = "/it's/%3Cb%3E/Example:raw";
  assert.equal(
    await page.getByRole("region", { name: "curl" }).locator("pre").innerText(),
    `curl -i '${new URL(url).origin}/it'\\''s/%3Cb%3E/Example:raw'`,
  );

  await page.evaluate((path) => fetch(path).then((response) => response.text()), path);
  await page.getByText("1 call, 0 failed").waitFor();
  await link("Requests").click();
  await link("files.GET /it's/<b>/{rest=**}:raw").click();
  await page.locator("summary").click();
  assert.match(await page.locator("details[open]").innerText(), /HTTP status\s+200/);
  assert.deepEqual(problems, []);
  await page.close();
});
