import { natsTransport } from "../../../../src/messaging/transports/nats/nats.ts";
import { testContract } from "../contract.ts";
import { freshNats } from "./place.ts";

testContract("NATS", {
  needs: ["NATS_URL"],
  create: async (cleanup) => natsTransport(cleanup.use(await freshNats()).env),
});
