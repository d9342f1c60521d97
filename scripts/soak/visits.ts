import { Code, ConnectError, createClient } from "@connectrpc/connect";
import { createConnectTransport, createGrpcTransport, Http2SessionManager } from "@connectrpc/connect-node";
import { type Client as SocketClient, createClient as createSocketClient } from "graphql-ws";
import assert from "node:assert/strict";
import { CatalogService } from "../../src/gen/shop/catalog/v2/catalog_pb.ts";
import { IdentityService } from "../../src/gen/shop/identity/v1/identity_pb.ts";
import { OrderService, OrderStatus } from "../../src/gen/shop/orders/v1/orders_pb.ts";
import { WalletService } from "../../src/gen/shop/payments/v1/payments_pb.ts";
import { Client } from "../chaos/client.ts";
import type { Admin } from "../chaos/production.ts";
import type { Random } from "../chaos/random.ts";

export interface Visit {
  readonly name: string;
  /** How many of every 30 visits are of this kind. */
  readonly share: number;
  /** Rejects unless the shop answers as it should. Nothing is tried twice. */
  run(): Promise<unknown>;
}

interface Doors {
  readonly http: string;
  readonly grpc: string;
}

const PATIENCE_MS = 30_000;

/** Stocks the shop, and gives the things that its customers do. */
export async function planVisits({ http, grpc }: Doors, admin: Admin, random: Random): Promise<Visit[]> {
  const { adminToken, token, products } = await stock(new Client([http]), admin);
  const authorization = `Bearer ${token}`;
  const call = { headers: { authorization }, timeoutMs: PATIENCE_MS };
  const overConnect = createConnectTransport({ baseUrl: http, httpVersion: "1.1" });
  const overGrpc = createGrpcTransport({ baseUrl: grpc });
  const [catalog, grpcCatalog] = [overConnect, overGrpc].map((transport) => createClient(CatalogService, transport));
  const [orders, grpcOrders] = [overConnect, overGrpc].map((transport) => createClient(OrderService, transport));
  const product = (): { id: string } => ({ id: random.pick(products) });

  const post = (query: string, variables = {}, accept = "application/json"): Promise<Response> =>
    fetch(`${http}/graphql`, {
      method: "POST",
      headers: { authorization, accept, "content-type": "application/json" },
      body: JSON.stringify({ query, variables }),
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
  const graphql = async (query: string, variables = {}): Promise<string | undefined> =>
    (await (await post(query, variables)).json()).errors?.[0].message;
  const answers = async (query: string, variables = {}): Promise<void> =>
    assert.equal(await graphql(query, variables), undefined);
  const refused = (answer: Promise<unknown>, code: Code): Promise<void> =>
    assert.rejects(answer, (error) => ConnectError.from(error).code === code);

  const place = async (): Promise<{ id: string }> => {
    const headers = { authorization, "idempotency-key": crypto.randomUUID() };
    const lines = [{ productId: product().id, quantity: 1 }];
    return { id: (await orders.placeOrder({ lines }, { ...call, headers })).order!.id };
  };
  const watched = await place();
  const subscription = `subscription { orderChanged(id: "${watched.id}") { status } }`;
  let dropped = false;
  const socket = (lazy: boolean): SocketClient =>
    createSocketClient({
      url: `${http.replace("http", "ws")}/graphql`,
      connectionParams: { authorization },
      lazy,
      retryAttempts: 0,
      onNonLazyError: () => dropped = true,
    });
  const lasting = socket(false);
  const subscribe = async (client: SocketClient): Promise<void> => {
    for await (const { data, errors } of client.iterate({ query: subscription })) {
      return assert.ok(data?.orderChanged, JSON.stringify(errors));
    }
    assert.fail("The subscription ended without an order");
  };

  const visits: Record<string, [share: number, run: Visit["run"]]> = {
    "GraphQL product": [5, () => answers("query ($id: ID) { product(id: $id) { name stock } }", product())],
    "GraphQL join": [3, () => answers("{ orders(first: 5) { nodes { status lines { product { name } } } } }")],
    "Connect product": [5, () => catalog.getProduct(product(), call)],
    "gRPC products": [5, () => grpcCatalog.listProducts({}, call)],
    "gRPC on a new connection": [1, async () => {
      const sessionManager = new Http2SessionManager(grpc);
      const client = createClient(OrderService, createGrpcTransport({ baseUrl: grpc, sessionManager }));
      await client.getOrder(watched, call).finally(() => sessionManager.abort());
    }],
    "update": [1, () => {
      const headers = { authorization: `Bearer ${adminToken}` };
      return catalog.updateProduct({ ...product(), description: crypto.randomUUID() }, { ...call, headers });
    }],
    "checkout, watched over gRPC": [2, async () => {
      const [order, leaving] = [await place(), new AbortController()];
      for await (const update of grpcOrders.watchOrder(order, { ...call, signal: leaving.signal })) {
        if (update.order?.status !== OrderStatus.CONFIRMED) continue;
        // A cancellation ends the stream from the server's side.
        if (random.integer(0, 1) === 0) return leaving.abort();
        await orders.cancelOrder(order, call);
      }
      assert.equal((await orders.getOrder(order, call)).order?.status, OrderStatus.CANCELLED);
    }],
    "subscription over SSE": [1, async () => {
      const response = await post(subscription, {}, "text/event-stream");
      for await (const text of response.body!.pipeThrough(new TextDecoderStream())) if (text.includes("status")) return;
      assert.fail("The subscription ended without an order");
    }],
    "subscription on a lasting WebSocket": [
      2,
      () => subscribe(lasting).then(() => assert.ok(!dropped, "It was closed")),
    ],
    "subscription on a new WebSocket": [1, () => subscribe(socket(true))],
    "malformed id": [1, () => refused(grpcCatalog.getProduct({ id: crypto.randomUUID() }, call), Code.InvalidArgument)],
    "bad token": [1, () => {
      const headers = { authorization: `Bearer ${crypto.randomUUID()}` };
      return refused(orders.listOrders({}, { ...call, headers }), Code.Unauthenticated);
    }],
    "forbidden": [1, () => refused(catalog.deleteProduct(product(), call), Code.PermissionDenied)],
    "unknown field": [1, async () => assert.match(await graphql("{ nothing }") ?? "", /nothing/)],
  };
  return Object.entries(visits).map(([name, [share, run]]) => ({ name, share, run }));
}

async function stock(client: Client, admin: Admin): Promise<{ adminToken: string; token: string; products: string[] }> {
  const as = { token: (await client.call(IdentityService.method.login, admin)).token };
  const products: string[] = [];
  for (let index = 0; index < 20; index++) {
    const request = { name: `Product ${index}`, stock: 1_000_000, price: { amountMinor: 1n } };
    products.push((await client.call(CatalogService.method.createProduct, request, as)).product!.id);
  }
  const account = { email: "customer@example.com", password: crypto.randomUUID(), name: "Customer" };
  const { user, token } = await client.call(IdentityService.method.register, account);
  await client.call(WalletService.method.creditWallet, { userId: user!.id, amountCents: 1_000_000n }, as);
  return { adminToken: as.token, token, products };
}
