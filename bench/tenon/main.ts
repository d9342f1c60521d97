// The stand-in for workloads that the shop has no operation for. It is written as the generators write, and untuned.
import { type Application, defineApp, serve } from "@tenon/core";
import { catalog } from "./catalog.ts";
import { orders } from "./orders.ts";
import { stopwatch } from "./stopwatch.ts";

export const contender: Application = defineApp({ modules: [catalog, orders, stopwatch] });

if (import.meta.main) await serve(contender);
