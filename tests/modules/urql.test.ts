import { Client, fetchExchange, subscriptionExchange } from "@urql/core";
import { createClient } from "graphql-ws";
import assert from "node:assert/strict";
import { shop } from "../../src/main.ts";
import { startApp, until } from "../support/apps.ts";
import { postgresUrl } from "../support/servers.ts";
import { addCustomer } from "./shop.ts";

Deno.test("urql pages through the catalog, places an order and follows it", async () => {
  await using app = await startApp(shop, { database: postgresUrl ? "postgres" : "pglite" });
  const url = `${(await app.listen()).http}/graphql`;
  const headers = { authorization: `Bearer ${await app.issueToken(await addCustomer(app, 10_000n))}` };
  const socket = createClient({ url: url.replace("http", "ws"), connectionParams: headers, retryAttempts: 0 });
  await using _socket = { [Symbol.asyncDispose]: () => socket.dispose() };
  const forwardSubscription = (request) => ({
    subscribe: (sink) => ({ unsubscribe: socket.subscribe(request, sink) }),
  });
  const exchanges = [fetchExchange, subscriptionExchange({ forwardSubscription })];
  const client = new Client({ url, fetchOptions: { headers }, exchanges });

  const pages = [];
  const PAGE = `query ($after: String) {
    products(first: 3, after: $after) { edges { node { id } } pageInfo { hasNextPage endCursor } }
  }`;
  do {
    pages.push((await client.query(PAGE, { after: pages.at(-1)?.pageInfo.endCursor })).data.products);
  } while (pages.at(-1).pageInfo.hasNextPage);
  assert.deepEqual(pages.map(({ edges }) => edges.length), [3, 1]);

  const PLACE = `mutation ($input: PlaceOrderInput!) { placeOrder(input: $input) { order { id status } } }`;
  const place = (quantity) =>
    client.mutation(PLACE, { input: { lines: [{ productId: pages[1].edges[0].node.id, quantity }] } });
  assert.equal((await place(0)).error.graphQLErrors[0].extensions.code, "INVALID_ARGUMENT");
  const { id, status } = (await place(1)).data.placeOrder.order;
  assert.equal(status, "PENDING");

  const told = [];
  const { unsubscribe } = client.subscription(`subscription ($id: ID) { orderChanged(id: $id) { status } }`, { id })
    .subscribe(({ data, error }) => told.push(error ?? data.orderChanged.status));
  await until(() => told.includes("CONFIRMED"));
  await client.mutation(`mutation ($id: ID!) { cancelOrder(input: { id: $id }) { order { id } } }`, { id });
  await until(() => told.includes("CANCELLED"));
  unsubscribe();
  assert.deepEqual([...new Set(told)].filter((status) => status !== "PENDING"), ["CONFIRMED", "CANCELLED"]);
});
