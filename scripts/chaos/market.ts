import { Code, ConnectError } from "@connectrpc/connect";
import { CatalogService } from "../../src/gen/shop/catalog/v2/catalog_pb.ts";
import { IdentityService } from "../../src/gen/shop/identity/v1/identity_pb.ts";
import { OrderService } from "../../src/gen/shop/orders/v1/orders_pb.ts";
import { WalletService } from "../../src/gen/shop/payments/v1/payments_pb.ts";
import type { Client } from "./client.ts";
import type { Fleet } from "./fleet.ts";
import type { Random } from "./random.ts";

interface Purchase {
  readonly token: string;
  readonly lines: { productId: string; quantity: number }[];
  readonly sentTwice: boolean;
  /** After how many more purchases it is cancelled, if it is. */
  readonly cancelledAfter: number | undefined;
}

const PRODUCTS = 10;
const CUSTOMERS = 16;

/** The shop's customers, and their own record of what they had and what they were told. */
export class Market {
  readonly stock = new Map<string, number>();
  readonly funds = new Map<string, number>();
  /** By purchase, the id in each answer. */
  readonly acknowledged: Promise<string[]>[] = [];
  readonly cancelled = new Set<string>();
  readonly #client: Client;
  readonly #purchases: Purchase[] = [];

  constructor(client: Client) {
    this.#client = client;
  }

  /** Gives out less stock and money than `orders` purchases would need, and plans those. */
  async open(admin: Fleet["admin"], orders: number, random: Random): Promise<void> {
    const client = this.#client;
    const { token } = await client.call(IdentityService.method.login, admin);
    for (let index = 0; index < PRODUCTS; index++) {
      const stock = Math.ceil(orders * (0.1 + 0.05 * index));
      const request = { name: `Product ${index}`, stock, price: { amountMinor: BigInt(random.integer(100, 1000)) } };
      const { product } = await client.call(CatalogService.method.createProduct, request, { token });
      this.stock.set(product!.id, stock);
    }
    const tokens: string[] = [];
    for (let index = 0; index < CUSTOMERS; index++) {
      const account = { email: `customer${index}@example.com`, password: crypto.randomUUID(), name: "Customer" };
      const { user, token: own } = await client.call(IdentityService.method.register, account);
      const cents = orders * (20 + 10 * index);
      await client.call(WalletService.method.creditWallet, { userId: user!.id, amountCents: BigInt(cents) }, { token });
      this.funds.set(user!.id, cents);
      tokens.push(own);
    }
    const line = () => ({ productId: random.pick([...this.stock.keys()]), quantity: random.integer(1, 3) });
    for (let index = 0; index < orders; index++) {
      this.#purchases.push({
        token: random.pick(tokens),
        lines: Array.from({ length: random.integer(1, 3) }, line),
        sentTwice: random.integer(1, 10) === 1,
        cancelledAfter: random.integer(1, 7) === 1 ? random.pick([0, 20, 150]) : undefined,
      });
    }
  }

  /** Makes the next purchase, and the cancellations that are due with it. */
  async buy(): Promise<void> {
    const index = this.acknowledged.length;
    const { token, lines, sentTwice } = this.#purchases[index];
    const place = async (): Promise<string> =>
      (await this.#client.call(OrderService.method.placeOrder, { lines }, { token, key: `order ${index}` })).order!.id;
    this.acknowledged.push(Promise.all(sentTwice ? [place(), place()] : [place()]));
    await this.acknowledged[index];
    for (const [earlier, { token, cancelledAfter }] of this.#purchases.entries()) {
      if (cancelledAfter === index - earlier) await this.#cancel((await this.acknowledged[earlier])[0], token);
    }
  }

  async #cancel(id: string, token: string): Promise<void> {
    try {
      await this.#client.call(OrderService.method.cancelOrder, { id }, { token });
      this.cancelled.add(id);
    } catch (error) {
      const rejectedAlready = ConnectError.from(error).code === Code.FailedPrecondition;
      if (!rejectedAlready) throw error;
    }
  }
}
