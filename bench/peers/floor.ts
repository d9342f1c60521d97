// The floor: the same work on bare Deno.serve. It runs no GraphQL, and answers by the operation's name.
import { Refusal } from "./shared/operation.ts";
import { openSession, type Session } from "./shared/session.ts";
import { HOST, PORT } from "./shared/settings.ts";
import { getOrder, getProduct, listProducts, loadProducts, placeOrder } from "./shared/use-cases.ts";

type Variables = Record<string, unknown>;

const OPERATIONS: Record<string, (variables: Variables, session: Session) => unknown> = {
  Product: (variables, session) => ({ product: getProduct(variables, session) }),
  Products: (variables, session) => ({ products: listProducts(variables, session) }),
  async Order(variables, session) {
    const { lines, ...order } = await getOrder(variables, session);
    const products = await loadProducts(lines.map((line) => line.productId), session);
    return { order: { ...order, lines: lines.map(({ quantity }, index) => ({ quantity, product: products[index] })) } };
  },
  PlaceOrder: async ({ input }, session) => ({ placeOrder: { order: await placeOrder(input, session) } }),
};

Deno.serve({ hostname: HOST, port: PORT, onListen() {} }, async (request) => {
  try {
    const session = await openSession(request.headers.get("authorization"));
    const body = await request.json();
    if (!request.url.endsWith("/graphql")) return Response.json({ product: getProduct(body, session) });
    return Response.json({ data: await OPERATIONS[body.operationName](body.variables, session) });
  } catch (error) {
    return Response.json({ errors: [{ message: String(error) }] }, { status: error instanceof Refusal ? 400 : 500 });
  }
});
