import { start } from "@tenon/core";
import { shop } from "../../src/main.ts";

const app = await start(shop);
export default { fetch: app.fetch };
