import { command, ok, permission } from "@tenon/core";
import * as v from "valibot";
import { IdentityService } from "../../gen/shop/identity/v1/identity_pb.ts";
import { WalletService } from "../../gen/shop/payments/v1/payments_pb.ts";
import { credit, UserId } from "./domain.ts";
import { lockWallet, post } from "./wallet-store.ts";

export const creditWallet = command(WalletService.method.creditWallet, {
  access: permission("wallets:credit"),
  input: v.object({ userId: UserId.schema, amountCents: v.pipe(v.bigint(), v.minValue(1n)) }),
  graphql: true,
  async handle({ userId, amountCents }, { call, db }) {
    const user = await call(IdentityService.method.getUser, { id: userId });
    if (!user.ok) return user;
    const wallet = await lockWallet(db, userId);
    const entry = credit(wallet, amountCents);
    if (!entry.ok) return entry;
    await post(db, entry.value);
    return ok({ wallet: { userId, balanceCents: wallet.balanceCents + amountCents } });
  },
});
