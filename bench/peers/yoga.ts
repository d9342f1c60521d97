// Plain Yoga with Pothos on Deno.serve. Its caches of parsed and validated documents are on by default.
import SchemaBuilder from "@pothos/core";
import { createYoga } from "graphql-yoga";
import { createLoaderContext, type LoaderContext } from "./shared/loader-context.ts";
import type { Line, Order, Product } from "./shared/samples.ts";
import { HOST, PORT } from "./shared/settings.ts";
import { getOrder, getProduct, listProducts } from "./shared/use-cases.ts";

const builder = new SchemaBuilder<
  { Context: LoaderContext; Objects: { Product: Product; OrderLine: Line; Order: Order } }
>({});

builder.objectType("Product", {
  fields: (t) => ({
    id: t.exposeID("id"),
    name: t.exposeString("name"),
    description: t.exposeString("description"),
    priceCents: t.exposeInt("priceCents"),
    stock: t.exposeInt("stock"),
  }),
});

builder.objectType("OrderLine", {
  fields: (t) => ({
    quantity: t.exposeInt("quantity"),
    product: t.field({ type: "Product", resolve: (line, _args, { product }) => product(line.productId) }),
  }),
});

builder.objectType("Order", {
  fields: (t) => ({
    id: t.exposeID("id"),
    customerId: t.exposeID("customerId"),
    status: t.exposeString("status"),
    lines: t.expose("lines", { type: ["OrderLine"] }),
  }),
});

builder.queryType({
  fields: (t) => ({
    product: t.field({
      type: "Product",
      args: { id: t.arg.id({ required: true }) },
      resolve: (_root, request, { session }) => getProduct(request, session),
    }),
    products: t.field({
      type: ["Product"],
      args: { limit: t.arg.int({ required: true }) },
      resolve: (_root, request, { session }) => listProducts(request, session),
    }),
    order: t.field({
      type: "Order",
      args: { id: t.arg.id({ required: true }) },
      resolve: (_root, request, { session }) => getOrder(request, session),
    }),
  }),
});

const yoga = createYoga({
  schema: builder.toSchema(),
  context: ({ request }) => createLoaderContext(request.headers.get("authorization")),
  graphiql: false,
  landingPage: false,
  cors: false,
  logging: false,
  maskedErrors: false,
});

// The load generator hangs up on open requests when its time is up, and Deno would print each of them.
const onError = (): Response => new Response(null, { status: 500 });

Deno.serve({ hostname: HOST, port: PORT, onListen() {}, onError }, (request) => yoga.fetch(request));
