// The shop, with one more listener that tells what the process holds. It needs `--v8-flags=--expose-gc`.
import { serve } from "@tenon/core";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { shop } from "../../src/main.ts";
import type { ProcessVitals } from "./growth.ts";

declare const gc: () => void;

const MIB = 2 ** 20;

async function vitals(): Promise<ProcessVitals> {
  gc();
  // Finalizers run between turns, and let go of more.
  await sleep(20);
  gc();
  const { heapUsed, external, rss } = Deno.memoryUsage();
  return {
    heap: (heapUsed + external) / MIB,
    rss: rss / MIB,
    descriptors: [...Deno.readDirSync("/dev/fd")].length,
    timers: process.getActiveResourcesInfo().filter((kind) => kind === "Timeout").length,
  };
}

if (Deno.env.get("SOAK_LEAK")) {
  setInterval(() => {
    const held = Array.from({ length: 10_000 }, Math.random);
    setTimeout(() => held.length, 2 ** 30);
  }, 100);
}
Deno.serve(
  { hostname: "127.0.0.1", port: Number(Deno.env.get("SOAK_PORT")), onListen() {} },
  async () => Response.json(await vitals()),
);
await serve(shop);
