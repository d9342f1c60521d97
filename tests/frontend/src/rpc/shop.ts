import { Code, ConnectError, createClient, type Interceptor } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-web";
import { BadRequestSchema, ErrorInfoSchema } from "../../generated/rpc/google/rpc/error_details_pb.ts";
import { OrderService, OrderStatus } from "../../generated/rpc/shop/orders/v1/orders_pb.ts";

export function createOrders(api: string, token: string, useBinaryFormat = false) {
  const signIn: Interceptor = (next) => (request) => {
    request.header.set("authorization", `Bearer ${token}`);
    return next(request);
  };
  const transport = createConnectTransport({ baseUrl: api, interceptors: [signIn], useHttpGet: true, useBinaryFormat });
  return createClient(OrderService, transport);
}

type Orders = ReturnType<typeof createOrders>;

export async function buy(orders: Orders, productId: string, quantity: number, show: (status: string) => void) {
  const { order } = await orders.placeOrder({ lines: [{ productId, quantity }] }, {
    headers: { "idempotency-key": crypto.randomUUID() },
    timeoutMs: 30_000,
  });
  for await (const change of orders.watchOrder({ id: order!.id })) show(OrderStatus[change.order!.status]);
  return order;
}

export function explain(thrown: unknown) {
  const error = ConnectError.from(thrown);
  const [info] = error.findDetails(ErrorInfoSchema);
  const fields = error.findDetails(BadRequestSchema).flatMap(({ fieldViolations }) => fieldViolations);
  return { code: Code[error.code], reason: info?.reason, fields, requestId: error.metadata.get("x-request-id") };
}
