import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { askJson, type Driver } from "./driver.ts";

const PROGRAM = fileURLToPath(new URL("../customers.ts", import.meta.url));

/** What the program that plays the customers is told, in a file. */
export interface CheckoutPlan {
  readonly url: string;
  readonly databaseUrl: string;
  readonly query: unknown;
  readonly tokens: readonly string[];
}

/** Whole checkouts in the shop, each from `placeOrder` until the order is confirmed. */
export const checkouts: Driver = {
  ask: (server, request, token) => askJson(`${server.http}/graphql`, request, token),
  async command({ server, question, seconds }, { tokens, scratch }) {
    const file = join(scratch, "checkouts.json");
    const plan: CheckoutPlan = {
      url: `${server.http}/graphql`,
      databaseUrl: server.database!.url,
      query: question.valid.query,
      tokens: tokens.customers,
    };
    await Deno.writeTextFile(file, JSON.stringify(plan));
    return [Deno.execPath(), "run", "--allow-net", "--allow-env", "--allow-read", PROGRAM, file, String(seconds)];
  },
  tally: (output) => Promise.resolve(JSON.parse(output)),
};
