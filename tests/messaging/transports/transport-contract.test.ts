import { rabbitmqTransport } from "../../../src/messaging/transports/rabbitmq/rabbitmq.ts";
import { databaseTransport } from "../../../src/messaging/transports/transport.ts";
import { copyingTo } from "../../examples/events.ts";
import { amqpUrl, freshBroker } from "../rig.ts";
import { testContract, TYPES } from "./contract.ts";

testContract("the database transport", { create: () => databaseTransport });

testContract("the manual's transport", { create: () => copyingTo(() => Promise.resolve()) });

testContract("RabbitMQ", {
  needs: ["AMQP_URL"],
  async create(cleanup) {
    const { prefix, consumers } = cleanup.use(await freshBroker());
    for (const consumer of Object.keys(TYPES)) consumers.add(consumer);
    return rabbitmqTransport(amqpUrl, prefix);
  },
});
