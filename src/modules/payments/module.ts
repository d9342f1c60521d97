import { defineModule, entity, type Module } from "@tenon/core";
import { PaymentDeclinedSchema, PaymentTakenSchema } from "../../gen/shop/payments/v1/events_pb.ts";
import { WalletSchema, WalletService } from "../../gen/shop/payments/v1/payments_pb.ts";
import { charges } from "./charges.ts";
import { creditWallet } from "./credit-wallet.ts";
import { getWallet } from "./get-wallet.ts";
import { paymentWebhook, WebhookSettings } from "./payment-webhook.ts";

export const payments: Module = defineModule({
  name: "payments",
  dependsOn: ["identity"],
  migrations: new URL("./migrations", import.meta.url),
  handlers: [creditWallet, getWallet, paymentWebhook, charges],
  settings: WebhookSettings,
  emits: [PaymentTakenSchema, PaymentDeclinedSchema],
  grants: { admin: ["wallets:credit"] },
  graphql: { entities: [entity(WalletSchema, { via: WalletService.method.getWallet, key: "userId" })] },
});
