import { Code } from "@connectrpc/connect";
import { CatalogService } from "../../../src/gen/shop/catalog/v2/catalog_pb.ts";
import { IdentityService } from "../../../src/gen/shop/identity/v1/identity_pb.ts";
import { OrderService, OrderStatus } from "../../../src/gen/shop/orders/v1/orders_pb.ts";
import { WalletService } from "../../../src/gen/shop/payments/v1/payments_pb.ts";
import { ReportingService } from "../../../src/gen/shop/reporting/v1/reporting_pb.ts";
import type { Caller } from "../client.ts";
import type { Admin } from "../production.ts";
import { waitFor } from "../waiting.ts";

export const NEIGHBOUR = "neighbour";

/** A second tenant, which has sold one product once. */
export interface Neighbour {
  /** Looks at its products, its sales and its order, and asks for an order of the first tenant. */
  poll(foreignOrder: string | undefined): Promise<void>;
  /** What it saw of the first tenant, and missed of its own. */
  readonly surprises: readonly unknown[];
}

export async function openNeighbour(caller: Caller, admin: Admin): Promise<Neighbour> {
  const anonymous = { tenant: NEIGHBOUR };
  const asAdmin = { token: (await caller.call(IdentityService.method.login, admin, anonymous)).token };
  const offer = { name: "Only next door", stock: 5, price: { amountMinor: 100n } };
  const productId = (await caller.call(CatalogService.method.createProduct, offer, asAdmin)).product!.id;
  const account = { email: "next-door@example.com", password: crypto.randomUUID(), name: "Neighbour" };
  const { user, token } = await caller.call(IdentityService.method.register, account, anonymous);
  await caller.call(WalletService.method.creditWallet, { userId: user!.id, amountCents: 100n }, asAdmin);
  const lines = [{ productId, quantity: 1 }];
  const { id } = (await caller.call(OrderService.method.placeOrder, { lines }, { token })).order!;
  const sold = async (): Promise<string[]> =>
    (await caller.call(ReportingService.method.listSales, {}, asAdmin)).sales.map((row) => row.productId);
  await waitFor("the second tenant's sale", async () => (await sold()).includes(productId));

  const surprises: unknown[] = [];
  const expectOwn = (what: string, ids: string[]): void => {
    if (ids.join() !== productId) surprises.push({ what, ids });
  };
  const orderOf = (id: string) =>
    caller.call(OrderService.method.getOrder, { id }, { ...asAdmin, mayAnswer: Code.NotFound })
      .then(({ order }) => order, () => undefined);
  return {
    surprises,
    async poll(foreignOrder) {
      const { products } = await caller.call(CatalogService.method.listProducts, {}, anonymous);
      expectOwn("products", products.map((product) => product.id));
      expectOwn("sales", await sold());
      if ((await orderOf(id))?.status !== OrderStatus.CONFIRMED) surprises.push({ what: "its own order is missing" });
      if (foreignOrder && await orderOf(foreignOrder)) surprises.push({ what: "an order of the first tenant" });
    },
  };
}
