import { type Application, defineApp, serve } from "@tenon/core";
import { catalog } from "./catalog.ts";
import { orders } from "./orders.ts";
import { stopwatch } from "./stopwatch.ts";

export const contender: Application = defineApp({ modules: [catalog, orders, stopwatch] });

if (import.meta.main) await serve(contender);
