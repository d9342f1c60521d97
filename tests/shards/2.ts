import { importShard } from "../support/shards.ts";

await importShard(import.meta.url);
