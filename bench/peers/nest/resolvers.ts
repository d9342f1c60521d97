import { QueryBus } from "@nestjs/cqrs";
import { Args, Context, ID, Query, Resolver } from "@nestjs/graphql";
import type { ShopOrder } from "../shared/samples.ts";
import type { Session } from "../shared/session.ts";
import { GetOrder } from "./queries.ts";
import { OrderType } from "./types.ts";

@Resolver()
export class OrderResolver {
  constructor(private readonly bus: QueryBus) {}

  @Query(() => OrderType, { nullable: true })
  order(@Args("id", { type: () => ID }) id: string, @Context("session") session: Session): Promise<ShopOrder> {
    return this.bus.execute(new GetOrder({ id }, session));
  }
}
