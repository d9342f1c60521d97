import { type Application, defineApp, serve } from "@tenon/core";
import { comments } from "./gen/comments.ts";
import { catalog } from "./modules/catalog/module.ts";
import { apiKeyHeader, endedSessions, sessionCookie } from "./modules/identity/authenticators.ts";
import { identity } from "./modules/identity/module.ts";
import { orders } from "./modules/orders/module.ts";
import { payments } from "./modules/payments/module.ts";
import { reporting } from "./modules/reporting/module.ts";

export const shop: Application = defineApp({
  modules: [identity, catalog, orders, payments, reporting],
  authenticators: [sessionCookie, apiKeyHeader],
  revocations: endedSessions,
  comments,
  openapi: { title: "Shop", description: "A catalog, orders and wallets." },
});

if (import.meta.main) await serve(shop);
