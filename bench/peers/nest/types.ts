import { Field, ID, Int, ObjectType } from "@nestjs/graphql";

@ObjectType("OrderLine")
export class LineType {
  @Field(() => ID)
  productId!: string;
  @Field(() => Int)
  quantity!: number;
  @Field()
  productName!: string;
  @Field()
  unitPriceCents!: string;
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
  @Field()
  totalCents!: string;
  @Field({ nullable: true })
  placedAt?: string;
  @Field({ nullable: true })
  rejectionReason?: string;
}
