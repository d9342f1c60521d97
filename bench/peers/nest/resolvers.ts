import { QueryBus } from "@nestjs/cqrs";
import { Args, Context, ID, Int, Parent, Query, ResolveField, Resolver } from "@nestjs/graphql";
import type { LoaderContext } from "../shared/loader-context.ts";
import type { Line, Order, Product } from "../shared/samples.ts";
import { GetOrder, GetProduct, ListProducts } from "./queries.ts";
import { LineType, OrderType, ProductType } from "./types.ts";

@Resolver()
export class RootResolver {
  constructor(private readonly bus: QueryBus) {}

  @Query(() => ProductType, { nullable: true })
  product(@Args("id", { type: () => ID }) id: string, @Context() { session }: LoaderContext): Promise<Product> {
    return this.bus.execute(new GetProduct({ id }, session));
  }

  @Query(() => [ProductType], { nullable: true })
  products(
    @Args("limit", { type: () => Int }) limit: number,
    @Context() { session }: LoaderContext,
  ): Promise<Product[]> {
    return this.bus.execute(new ListProducts({ limit }, session));
  }

  @Query(() => OrderType, { nullable: true })
  order(@Args("id", { type: () => ID }) id: string, @Context() { session }: LoaderContext): Promise<Order> {
    return this.bus.execute(new GetOrder({ id }, session));
  }
}

@Resolver(() => LineType)
export class LineResolver {
  @ResolveField(() => ProductType, { nullable: true })
  product(@Parent() line: Line, @Context() context: LoaderContext): Promise<Product | null> {
    return context.product(line.productId);
  }
}
