// Only compiled. A scalar that the generator does not know would be `unknown` or `any`, and fail here.
import type { CreditWalletInput, OrderQuery, UpdateProductInput } from "../../generated/graphql/graphql.ts";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
type Order = NonNullable<OrderQuery["order"]>;

true satisfies Same<Order["totalCents"], string>;
true satisfies Same<NonNullable<Order["placedAt"]>, string>;
true satisfies Same<NonNullable<CreditWalletInput["amountCents"]>, string | number>;
true satisfies Same<NonNullable<UpdateProductInput["updateMask"]>, string | string[]>;
