import { authenticated, ok, query } from "@tenon/core";
import { eq } from "drizzle-orm";
import { WalletService } from "../../gen/shop/payments/v1/payments_pb.ts";
import { wallets } from "./tables.ts";

export const getWallet = query(WalletService.method.getWallet, {
  access: authenticated,
  graphql: { name: "wallet", result: "wallet" },
  http: { get: "/v1/wallet" },
  async handle(_request, { caller, db }) {
    const [wallet] = await db.select().from(wallets).where(eq(wallets.userId, caller.id));
    return ok({ wallet: wallet ?? { userId: caller.id } });
  },
});
