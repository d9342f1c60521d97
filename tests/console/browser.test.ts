import assert from "node:assert/strict";
import { WalletService } from "../../src/gen/shop/payments/v1/payments_pb.ts";
import { addProduct, ADMIN, Identity, Orders, PASSWORD } from "../modules/shop.ts";
import { until, valueOf } from "../support/apps.ts";
import { testInBrowser } from "../support/browser.ts";
import { shopWithMail, startWithConsole } from "./fixtures.ts";

const MARKUP = "<script>window.ran = true</script><img src=x onerror='window.ran = true'>";

testInBrowser("a developer follows an order through the console", async (page, t) => {
  const { application, mail } = shopWithMail(`No mail for ${MARKUP}`);
  await using app = await startWithConsole(application, { database: "pglite" });
  const url = await app.open();
  const product = await addProduct(app, { name: MARKUP });
  const { user, token } = valueOf(
    await app.call(Identity.register, { email: "a@example.com", password: PASSWORD, name: "Ada" }),
  );
  valueOf(await app.call(WalletService.method.creditWallet, { userId: user.id, amountCents: 500n }, { caller: ADMIN }));
  const problems = [];
  page.on("pageerror", (error) => problems.push(error.message));
  page.on("console", (message) => message.type() === "error" && problems.push(message.text()));
  const link = (name) => page.getByRole("link", { name, exact: true });
  const assertShownAsText = async (place) => {
    await page.locator(place).getByText(MARKUP).waitFor();
    assert.equal(await page.locator("main script, main img").count(), 0);
    assert.equal(await page.evaluate("window.ran"), undefined);
  };

  await t.step("the map has the modules and their arrows", async () => {
    await page.goto(url);
    await page.locator(".module", { hasText: "payments" }).click();
    await page.getByText("payments.charges").waitFor();
    assert.equal(await page.locator(".module").count(), 6);
    assert.ok((await page.locator(".arrow title").allTextContents()).includes("orders → catalog: calls"));
  });

  await t.step("an order appears live, with its waterfall through orders, catalog and payments", async () => {
    await link("Requests").click();
    await link("identity.Register").waitFor();
    const query =
      `mutation { placeOrder(input: { lines: [{ productId: "${product.id}", quantity: 1 }] }) { order { id } } }`;
    const headers = { "content-type": "application/json", "authorization": `Bearer ${token}` };
    await page.evaluate((init) => fetch("/graphql", init), {
      method: "POST",
      headers,
      body: JSON.stringify({ query }),
    });
    await link("orders.PlaceOrder").click();
    await page.locator(".span.failed", { hasText: "mail.receipts" }).waitFor();
    const steps = await page.locator(".step").allInnerTexts();
    const path = [
      "orders.PlaceOrder",
      "catalog.BatchGetProducts",
      "INSERT orders.orders",
      "catalog.stock",
      "payments.charges",
    ];
    assert.deepEqual(steps.map((step) => step.trim()).filter((step) => path.includes(step)), path);
  });

  await t.step("a product named with a script tag is text, and runs nothing", async () => {
    await page.locator("summary", { hasText: "catalog.BatchGetProducts" }).click();
    await assertShownAsText("details[open]");
  });

  await t.step("a dead letter shows its error, and is replayed by keyboard", async () => {
    await page.keyboard.press("4");
    const replay = page.getByRole("button", { name: "Replay" });
    await replay.waitFor();
    await assertShownAsText(".error");
    mail.error = undefined;
    await replay.press("Enter");
    await page.getByText("No dead letters").waitFor();
    await until(() => mail.sent.length === 1);
    await page.goBack();
    await page.locator(".span:not(.failed)", { hasText: "mail.receipts" }).waitFor();
  });

  await t.step("a refusal says which behavior refused, and why", async () => {
    await app.call(Orders.placeOrder, { lines: [] }, { caller: { id: user.id, roles: ["customer"] } });
    await link("Requests").click();
    await page.getByRole("row", { name: "INVALID_ARGUMENT" }).click();
    assert.match(await page.locator(".callout").innerText(), /refused by validation[^]*lines must not be empty/);
  });

  await t.step("an operation is found by keyboard, and runs in GraphiQL with a token made for a role", async () => {
    await page.keyboard.press("2");
    await page.getByLabel("Search operations").waitFor();
    await page.keyboard.type("/create product deprecated");
    await until(async () => await page.locator("a.row").count() === 1);
    await page.keyboard.press("ArrowDown");
    await page.keyboard.press("Enter");
    await page.getByText("Make a token first").waitFor();
    await page.getByLabel("Role").selectOption("admin");
    await page.getByRole("button", { name: "Make token" }).click();
    await page.getByRole("region", { name: "buf curl" }).getByText("Bearer eyJ").waitFor();
    const [graphiql] = await Promise.all([page.waitForEvent("popup"), link("Open in GraphiQL").click()]);
    await graphiql.locator(".graphiql-query-editor").getByText("createProduct").waitFor();
    await graphiql.locator(".graphiql-execute-button").click();
    await graphiql.locator(".result-window").getByText(/prod_/).waitFor();
    await graphiql.close();
  });

  assert.deepEqual(problems, []);
  await page.close();
});
