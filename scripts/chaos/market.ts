import { Code, ConnectError } from "@connectrpc/connect";
import { CatalogService } from "../../src/gen/shop/catalog/v2/catalog_pb.ts";
import { IdentityService } from "../../src/gen/shop/identity/v1/identity_pb.ts";
import { OrderService } from "../../src/gen/shop/orders/v1/orders_pb.ts";
import { WalletService } from "../../src/gen/shop/payments/v1/payments_pb.ts";
import type { Caller } from "./client.ts";
import type { Admin } from "./production.ts";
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
  readonly #client: Caller;
  readonly #random: Random;
  readonly #purchases: Purchase[] = [];
  readonly #customers: { id: string; token: string }[] = [];
  #adminToken = "";
  #onSale: readonly string[] = [];

  constructor(client: Caller, random: Random) {
    this.#client = client;
    this.#random = random;
  }

  async open(admin: Admin, orders: number): Promise<void> {
    this.#adminToken = (await this.#client.call(IdentityService.method.login, admin)).token;
    for (let index = 0; index < CUSTOMERS; index++) {
      const account = { email: `customer${index}@example.com`, password: crypto.randomUUID(), name: "Customer" };
      const { user, token } = await this.#client.call(IdentityService.method.register, account);
      this.#customers.push({ id: user!.id, token });
    }
    await this.supply(orders);
  }

  /** Gives out new products and money, and less of both than `orders` more purchases would need. */
  async supply(orders: number): Promise<void> {
    const [client, token] = [this.#client, this.#adminToken];
    const products: string[] = [];
    for (let index = 0; index < PRODUCTS; index++) {
      const stock = Math.ceil(orders * (0.1 + 0.05 * index));
      const price = { amountMinor: BigInt(this.#random.integer(100, 1000)) };
      const request = { name: `Product ${this.stock.size}`, stock, price };
      const { product } = await client.call(CatalogService.method.createProduct, request, { token });
      this.stock.set(product!.id, stock);
      products.push(product!.id);
    }
    this.#onSale = products;
    for (const [index, { id }] of this.#customers.entries()) {
      const cents = orders * (20 + 10 * index);
      await client.call(WalletService.method.creditWallet, { userId: id, amountCents: BigInt(cents) }, { token });
      this.funds.set(id, (this.funds.get(id) ?? 0) + cents);
    }
  }

  /** Makes the next purchase, and the cancellations that are due with it. */
  async buy(): Promise<void> {
    const index = this.#purchases.push(this.#choose()) - 1;
    const { token, lines, sentTwice } = this.#purchases[index];
    const place = async (): Promise<string> =>
      (await this.#client.call(OrderService.method.placeOrder, { lines }, { token, key: `order ${index}` })).order!.id;
    this.acknowledged.push(Promise.all(sentTwice ? [place(), place()] : [place()]));
    await this.acknowledged[index];
    for (const [earlier, { token, cancelledAfter }] of this.#purchases.entries()) {
      if (cancelledAfter === index - earlier) await this.#cancel((await this.acknowledged[earlier])[0], token);
    }
  }

  #choose(): Purchase {
    const random = this.#random;
    const line = () => ({ productId: random.pick(this.#onSale), quantity: random.integer(1, 3) });
    return {
      token: random.pick(this.#customers).token,
      lines: Array.from({ length: random.integer(1, 3) }, line),
      sentTwice: random.integer(1, 10) === 1,
      cancelledAfter: random.integer(1, 7) === 1 ? random.pick([0, 20, 150]) : undefined,
    };
  }

  async #cancel(id: string, token: string): Promise<void> {
    try {
      await this.#client.call(OrderService.method.cancelOrder, { id }, { token, mayAnswer: Code.FailedPrecondition });
      this.cancelled.add(id);
    } catch (error) {
      const rejectedAlready = ConnectError.from(error).code === Code.FailedPrecondition;
      if (!rejectedAlready) throw error;
    }
  }
}
