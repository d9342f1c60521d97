import { role } from "@tenon/core";
import assert from "node:assert/strict";
import { till } from "../gateway/openapi/till.ts";
import { testInBrowser } from "../support/browser.ts";
import { startWithConsole } from "./fixtures.ts";

const MARKUP = "<img src=x onerror='window.ran = true'> ![logo](https://example.com/logo.png)";

testInBrowser("a developer tries REST on a page that asks for nothing outside", async (page) => {
  await using app = await startWithConsole(till({
    look: { access: role("clerk") },
    app: { openapi: { title: "The till", servers: ["https://example.com"] } },
  }));
  const problems = [];
  page.on("pageerror", (error) => problems.push(error.message));
  page.on("console", (message) => message.type() === "error" && problems.push(message.text()));
  const home = await app.open();
  await page.goto(home);
  const link = page.getByRole("link", { name: "REST" });
  await page.goto(new URL(await link.getAttribute("href"), home).href);
  await page.getByText("The till").first().waitFor();
  await page.getByLabel("Call as").selectOption("clerk");
  await page.locator(".nav-bar-path", { hasText: "Look" }).click();
  await page.locator('input[data-pname="id"]').fill("bill 7");
  const [response] = await Promise.all([
    page.waitForResponse(/\/bills\//),
    page.getByRole("button", { name: /^(try|send)/i }).click(),
  ]);
  assert.equal(response.status(), 200);
  await page.getByText('"bill 7"').first().waitFor();
  assert.deepEqual(problems, []);

  await using marked = await startWithConsole(till({ app: { openapi: { description: `Before ${MARKUP}` } } }));
  await page.goto(`${await marked.open()}/rest`);
  await page.getByText("Before").first().waitFor();
  await page.waitForLoadState("networkidle");
  assert.equal(await page.evaluate("window.ran"), undefined);
  await page.close();
});

Deno.test("an application without REST has no such page", async () => {
  await using app = await startWithConsole(till({ place: { http: false }, look: { http: false } }));
  assert.equal((await app.send("/_tenon/rest")).status, 404);
  assert.equal((await app.ask("application")).rest, false);
});
