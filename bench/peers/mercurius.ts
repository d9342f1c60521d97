// Mercurius with every query compiled from its first use.
import Fastify, { type FastifyRequest } from "fastify";
import mercurius from "mercurius";
import { openSession, type Session } from "./shared/session.ts";
import { HOST, PORT } from "./shared/settings.ts";
import { getOrder, getProduct, listProducts, placeOrder } from "./shared/use-cases.ts";

declare module "mercurius" {
  interface MercuriusContext {
    session: Session;
  }
}

const schema = `
  type Product { id: ID!, name: String!, description: String!, priceCents: Int!, stock: Int! }
  enum OrderStatus { PENDING, CONFIRMED, REJECTED, CANCELLED }
  type OrderLine { productId: ID!, productName: String!, quantity: Int!, unitPriceCents: String! }
  type Order {
    id: ID!, customerId: ID!, status: OrderStatus!, lines: [OrderLine!]!
    totalCents: String!, placedAt: String, rejectionReason: String
  }
  type PlacedLine { productId: ID!, quantity: Int! }
  type PlacedOrder { id: ID!, customerId: ID!, status: String!, lines: [PlacedLine!]! }
  type PlaceOrderPayload { order: PlacedOrder }
  input OrderLineInput { productId: ID!, quantity: Int! }
  input PlaceOrderInput { lines: [OrderLineInput!]! }
  type Query { product(id: ID!): Product, products(limit: Int!): [Product!], order(id: ID!): Order }
  type Mutation { placeOrder(input: PlaceOrderInput!): PlaceOrderPayload }
`;

// Fastify's request log stays off: the use cases write the one line.
const app = Fastify();
await app.register(mercurius, {
  schema,
  jit: 1,
  context: async ({ headers }: FastifyRequest) => ({ session: await openSession(headers.authorization) }),
  resolvers: {
    Query: {
      product: (_root, request, { session }) => getProduct(request, session),
      products: (_root, request, { session }) => listProducts(request, session),
      order: (_root, request, { session }) => getOrder(request, session),
    },
    Mutation: {
      placeOrder: async (_root, { input }, { session }) => ({ order: await placeOrder(input, session) }),
    },
  },
});
await app.listen({ host: HOST, port: PORT });
