import { command, ok, permission } from "@tenon/core";
import * as v from "valibot";
import { IdentityService } from "../../gen/shop/identity/v1/identity_pb.ts";
import { WalletService } from "../../gen/shop/payments/v1/payments_pb.ts";
import { UserId } from "./domain.ts";
import { addCredit } from "./wallet-store.ts";

export const creditWallet = command(WalletService.method.creditWallet, {
  access: permission("wallets:credit"),
  input: v.object({ userId: UserId.schema, amountCents: v.pipe(v.bigint(), v.minValue(1n)) }),
  graphql: true,
  http: { post: "/v1/wallets/{userId}:credit" },
  async handle({ userId, amountCents }, { call, db }) {
    const user = await call(IdentityService.method.getUser, { id: userId });
    if (!user.ok) return user;
    const balance = await addCredit(db, userId, amountCents);
    return balance.ok ? ok({ wallet: { userId, balanceCents: balance.value } }) : balance;
  },
});
