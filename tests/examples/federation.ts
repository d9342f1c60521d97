import {
  anyone,
  authenticated,
  defineApp,
  defineModule,
  entity,
  fail,
  foreignEntity,
  join,
  ok,
  query,
  reference,
  stream,
} from "@tenon/core";
import { Items, ItemSchema, Purchases, PurchaseSchema } from "../gen/market/v1/market_pb.ts";

const price = { cents: 250n, labels: { tax: "included" } };
const stock = Array.from({ length: 600 }, (_, at) => ({
  id: `i${at}`,
  name: `Item ${at}`,
  sku: `sku${at % 300}`,
  pack: at < 300 ? 1 : 6,
  variant: { id: `v${at}` },
  price,
  supplier: "Acme",
}));
const sold = [
  { id: "p0", userId: "ann", itemId: "i0", giftIds: ["i2", "gone", "i1"], total: price, sku: "sku7", pack: 6 },
  { id: "p1", userId: "bob", itemId: "secret" },
  { id: "p2", userId: "ann", itemId: "" },
];

/** The requests of the batch queries. */
export const calls: string[][] = [];

export const items = defineModule({
  name: "items",
  handlers: [
    query(Items.method.batchGetItems, {
      access: anyone,
      handle({ ids }) {
        calls.push(ids);
        if (ids.includes("secret")) return fail("PERMISSION_DENIED", "UNRELEASED", "This item is not out yet");
        return ok({ items: stock.filter(({ id }) => ids.includes(id)) });
      },
    }),
    query(Items.method.findItem, {
      access: anyone,
      handle({ sku, pack, variantId }) {
        const item = stock.find((each) => each.sku === sku && (each.pack === pack || each.variant.id === variantId));
        return item ? ok(item) : fail("NOT_FOUND", "NO_ITEM", "There is no such item");
      },
    }),
    query(Items.method.listItems, {
      access: anyone,
      graphql: { name: "items" },
      handle: ({ pageSize }) => ok({ items: stock.slice(0, pageSize) }),
    }),
  ],
});

export const itemsSubgraph = defineApp({
  modules: [items],
  graphql: {
    federation: true,
    entities: [
      entity(ItemSchema, { via: Items.method.batchGetItems }),
      entity(ItemSchema, { via: Items.method.findItem, key: ["sku", "variant.id"] }),
    ],
    directives: { "Item.supplier": "@inaccessible", "Query.items": '@tag(name: "public")' },
  },
});

const Item = foreignEntity("Item");
const User = foreignEntity("User", { login: "ID" });

export const purchases = defineModule({
  name: "purchases",
  handlers: [
    query(Purchases.method.getPurchase, {
      access: authenticated,
      handle({ id }, { caller }) {
        const purchase = sold.find((each) => each.id === id && each.userId === caller.id);
        return purchase ? ok(purchase) : fail("NOT_FOUND", "NO_PURCHASE", "There is no such purchase");
      },
    }),
    query(Purchases.method.listPurchases, {
      access: anyone,
      graphql: { name: "purchases" },
      handle: () => ok({ purchases: sold }),
    }),
    query(Purchases.method.purchasesOfUsers, {
      access: authenticated,
      handle({ userIds }) {
        calls.push(userIds);
        return ok({ purchases: sold.filter(({ userId }) => userIds.includes(userId)) });
      },
    }),
    stream(Purchases.method.watchPurchases, {
      access: authenticated,
      graphql: true,
      async *handle() {
        yield* [ok(sold[0]), ok(sold[2])];
      },
    }),
  ],
  graphql: {
    entities: [entity(PurchaseSchema, { via: Purchases.method.getPurchase })],
    references: [
      reference(PurchaseSchema, "item", { to: Item, key: "itemId" }),
      reference(PurchaseSchema, "gifts", { to: Item, key: "giftIds" }),
      reference(PurchaseSchema, "buyer", { to: User, key: "userId" }),
    ],
    joins: [
      join(User, "purchases", { via: Purchases.method.purchasesOfUsers, key: "login", match: "userId", many: true }),
    ],
  },
});

export const purchasesSubgraph = defineApp({
  modules: [purchases],
  graphql: {
    federation: true,
    extend({ builder, addKey }) {
      const Country = builder.objectRef<{ code: string; vat: number }>("Country").implement({
        fields: (t) => ({
          code: t.exposeID("code", { nullable: false }),
          vat: t.exposeInt("vat"),
          shippingCents: t.int({ resolve: ({ vat }) => 500 + 5 * vat }),
        }),
      });
      addKey(Country, "code");
    },
    directives: { "Country.vat": "@external", "Country.shippingCents": '@requires(fields: "vat")' },
  },
});
