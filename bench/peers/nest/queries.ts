import { type IQueryHandler, Query, QueryHandler } from "@nestjs/cqrs";
import type { Order, Product } from "../shared/samples.ts";
import type { Session } from "../shared/session.ts";
import { getOrder, getProduct, listProducts } from "../shared/use-cases.ts";

abstract class SessionQuery<Result> extends Query<Result> {
  constructor(readonly request: unknown, readonly session: Session) {
    super();
  }
}

export class GetProduct extends SessionQuery<Product> {}
export class ListProducts extends SessionQuery<Product[]> {}
export class GetOrder extends SessionQuery<Order> {}

@QueryHandler(GetProduct)
export class GetProductHandler implements IQueryHandler<GetProduct> {
  execute({ request, session }: GetProduct): Promise<Product> {
    return Promise.resolve(getProduct(request, session));
  }
}

@QueryHandler(ListProducts)
export class ListProductsHandler implements IQueryHandler<ListProducts> {
  execute({ request, session }: ListProducts): Promise<Product[]> {
    return Promise.resolve(listProducts(request, session));
  }
}

@QueryHandler(GetOrder)
export class GetOrderHandler implements IQueryHandler<GetOrder> {
  execute({ request, session }: GetOrder): Promise<Order> {
    return getOrder(request, session);
  }
}
