import { type Application, defineApp, serve } from "@tenon/core";
import { comments } from "./gen/comments.ts";
import { catalog } from "./modules/catalog/module.ts";
import { identity } from "./modules/identity/module.ts";
import { orders } from "./modules/orders/module.ts";

export const shop: Application = defineApp({ modules: [identity, catalog, orders], comments });

if (import.meta.main) await serve(shop);
