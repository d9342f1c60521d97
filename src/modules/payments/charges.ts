import { consumer, onEvent } from "@tenon/core";
import { eq } from "drizzle-orm";
import { PaymentRequestedSchema, RefundRequestedSchema } from "../../gen/shop/orders/v1/events_pb.ts";
import { PaymentDeclinedSchema, PaymentTakenSchema } from "../../gen/shop/payments/v1/events_pb.ts";
import { canPay } from "./domain.ts";
import { ledger } from "./tables.ts";
import { lockWallet, post } from "./wallet-store.ts";

const charge = onEvent(PaymentRequestedSchema, async ({ orderId, customerId, amountCents }, { db, emit }) => {
  const wallet = await lockWallet(db, customerId);
  // An entry is there already if the order was given up while this event lay among the dead letters.
  if (await db.$count(ledger, eq(ledger.orderId, orderId)) > 0) return;
  if (!canPay(wallet, amountCents)) return emit(PaymentDeclinedSchema, { orderId });
  await post(db, { userId: customerId, orderId, kind: "CHARGE", amountCents: -amountCents });
  emit(PaymentTakenSchema, { orderId });
});

const refund = onEvent(RefundRequestedSchema, async ({ orderId, customerId }, { db }) => {
  await lockWallet(db, customerId);
  const entries = await db.select().from(ledger).where(eq(ledger.orderId, orderId));
  if (entries.some(({ kind }) => kind === "REFUND")) return;
  // An order that was never charged gets a refund of nothing, which keeps a late charge out.
  const chargedCents = -(entries.find(({ kind }) => kind === "CHARGE")?.amountCents ?? 0n);
  await post(db, { userId: customerId, orderId, kind: "REFUND", amountCents: chargedCents });
});

export const charges = consumer("charges", [charge, refund]);
