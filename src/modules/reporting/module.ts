import { defineModule, type Module } from "@tenon/core";
import { listSales } from "./list-sales.ts";
import { tally } from "./tally.ts";

export const reporting: Module = defineModule({
  name: "reporting",
  migrations: new URL("./migrations", import.meta.url),
  handlers: [listSales, tally],
  grants: { admin: ["reports:read"] },
});
