import { anyone, fail, parseJson, route, settings } from "@tenon/core";
import * as v from "valibot";
import { IdentityService } from "../../gen/shop/identity/v1/identity_pb.ts";
import { Payment } from "./payment.ts";
import { verifyWebhook, WebhookSecret } from "./signature.ts";
import { webhooks } from "./tables.ts";
import { addCredit } from "./wallet-store.ts";

export const WebhookSettings = settings({ PAYMENTS_WEBHOOK_SECRET: v.optional(WebhookSecret) });

const OFF = fail("NOT_FOUND", "WEBHOOK_OFF", "This webhook is off. Set PAYMENTS_WEBHOOK_SECRET to turn it on.");

export const paymentWebhook = route("POST", "/webhooks/payments", {
  access: anyone,
  // The `webhook-id` is the key, and it never expires.
  idempotency: false,
  async handle(request, { call, db, use }) {
    const secret = use(WebhookSettings).PAYMENTS_WEBHOOK_SECRET;
    if (!secret) return OFF;
    const webhook = await verifyWebhook(request, secret);
    if (!webhook.ok) return webhook;
    const payment = parseJson(Payment, webhook.value.text);
    if (!payment.ok) return payment;
    const { userId, amountCents } = payment.value;
    const user = await call(IdentityService.method.getUser, { id: userId });
    if (!user.ok) return user;

    const [first] = await db.insert(webhooks).values({ id: webhook.value.id }).onConflictDoNothing().returning();
    if (first) {
      const credited = await addCredit(db, userId, amountCents);
      if (!credited.ok) return credited;
    }
    return new Response(null, { status: 204 });
  },
});
