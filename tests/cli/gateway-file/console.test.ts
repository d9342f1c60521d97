import assert from "node:assert/strict";
import { until } from "../../support/apps.ts";
import { testInBrowser } from "../../support/browser.ts";
import { startLibrary } from "../../support/library-server.ts";
import { freshPlace } from "../../support/places.ts";
import { startGateway as startWithFlags } from "../start-gateway.ts";
import { folderWith } from "../tenon.ts";
import { post, startGateway } from "./fleet.ts";

testInBrowser("the console shows a gateway, and an open page follows a reload", async (page) => {
  using library = await startLibrary({ reflection: true });
  const file = `upstreams:\n  library: { url: "${library.url}", reflect: true, defaults: { access: public } }\n`;
  await using folder = await folderWith({ "gateway.yaml": file });
  await using gateway = await startGateway(folder);
  const [, pid] = await until(() => /SIGHUP.*pid\D+(\d+)/.exec(gateway.stdout));
  await gateway.graphql('{ getBook(id: "b0") { id } }');
  await page.goto(`${gateway.http}/_tenon#requests`);
  await page.getByText(/getBook/i).first().waitFor();
  await page.goto(`${gateway.http}/_tenon#operations`);
  await page.locator("a.row", { hasText: "AddBook" }).click();
  await page.locator(".detail", { hasText: "mutation" }).waitFor();

  await Deno.writeTextFile(`${folder.path}/gateway.yaml`, file.replace("library:", "shelves:"));
  Deno.kill(Number(pid), "SIGHUP");
  await page.locator("a.row", { hasText: "shelves" }).first().waitFor();
});

Deno.test("the console shows a gateway that flags describe", async () => {
  using library = await startLibrary({ reflection: true });
  await using place = await freshPlace("none");
  await using gateway = await startWithFlags(place, ["--reflect", "--upstream", library.url, "--access", "public"]);
  const { operations } = await post(`${gateway.http}/_tenon/api/application`, {});
  assert.match(operations.find(({ name }) => name === "GetBook").graphqlExample, /getBook/);
});
