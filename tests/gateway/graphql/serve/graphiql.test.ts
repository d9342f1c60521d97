import { startApp } from "../../../support/apps.ts";
import { testInBrowser } from "../../../support/browser.ts";
import { alpha } from "../../../support/probe.ts";

testInBrowser("GraphiQL runs a query with no network", async (page) => {
  await using app = await startApp({
    modules: [alpha({ read: { handle: () => ({ ok: true, value: { text: "from the server" } }) } })],
  });
  const { http } = await app.listen();
  await page.goto(`${http}/graphql?${new URLSearchParams({ query: "{ read { text } }" })}`);
  await page.locator(".graphiql-query-editor").getByText("read").waitFor();
  await page.locator(".graphiql-execute-button").click();
  await page.locator(".result-window").getByText(/from.the.server/).waitFor();
  await page.close();
});
