import { Field, ID, Int, ObjectType } from "@nestjs/graphql";

@ObjectType("Product")
export class ProductType {
  @Field(() => ID)
  id!: string;
  @Field()
  name!: string;
  @Field()
  description!: string;
  @Field(() => Int)
  priceCents!: number;
  @Field(() => Int)
  stock!: number;
}

@ObjectType("OrderLine")
export class LineType {
  @Field(() => ID)
  productId!: string;
  @Field(() => Int)
  quantity!: number;
}

@ObjectType("Order")
export class OrderType {
  @Field(() => ID)
  id!: string;
  @Field(() => ID)
  customerId!: string;
  @Field()
  status!: string;
  @Field(() => [LineType])
  lines!: LineType[];
}
