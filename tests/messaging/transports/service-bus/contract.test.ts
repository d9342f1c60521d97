import { parseConnectionString } from "../../../../src/messaging/transports/service-bus/address.ts";
import { openAdmin } from "../../../../src/messaging/transports/service-bus/clients.ts";
import { serviceBusTransport } from "../../../../src/messaging/transports/service-bus/service-bus.ts";
import { uniqueName } from "../../../support/servers.ts";
import { serviceBus } from "../../../support/service-bus/stand-in.ts";
import { testContract } from "../contract.ts";

const maxBytes = 256 << 10;

testContract("Service Bus's stand-in", {
  async create(cleanup) {
    const standIn = cleanup.use(await serviceBus());
    return serviceBusTransport(parseConnectionString(standIn.connectionString("Manage")), {
      prefix: "tenon",
      maxBytes,
    });
  },
});

// No CI can start this server, so without it these are not even skipped. It needs the Manage right on a namespace.
const real = Deno.env.get("AZURE_SERVICE_BUS_CONNECTION_STRING")?.trim();
if (real) {
  testContract("Service Bus", {
    create(cleanup) {
      const [address, prefix] = [{ ...parseConnectionString(real), topic: undefined }, uniqueName()];
      cleanup.defer(() => openAdmin(address).deleteTopic(`${prefix}.events`));
      return serviceBusTransport(address, { prefix, maxBytes });
    },
  });
}
