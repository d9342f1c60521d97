import { type IQueryHandler, Query, QueryHandler } from "@nestjs/cqrs";
import type { ShopOrder } from "../shared/samples.ts";
import type { Session } from "../shared/session.ts";
import { getOrder } from "../shared/use-cases.ts";

export class GetOrder extends Query<ShopOrder> {
  constructor(readonly request: unknown, readonly session: Session) {
    super();
  }
}

@QueryHandler(GetOrder)
export class GetOrderHandler implements IQueryHandler<GetOrder> {
  execute({ request, session }: GetOrder): Promise<ShopOrder> {
    return getOrder(request, session);
  }
}
