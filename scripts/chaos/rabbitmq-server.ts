import { connect } from "amqplib";
import { existsSync } from "node:fs";
import type { BrokerServer } from "./broker-server.ts";
import { Child } from "./child.ts";
import { isListening } from "./ports.ts";
import type { Site } from "./site.ts";

/** The one on Debian's PATH is a wrapper that runs the machine's own node. */
const DEBIAN_SERVER = "/usr/lib/rabbitmq/bin/rabbitmq-server";

/** A new node on loopback, with its own name, port mapper, configuration and data. */
export async function startRabbitmq({ folder, ports, cleanup }: Site): Promise<BrokerServer> {
  const [port, nodePort, mapperPort] = [ports.take(), ports.take(), ports.take()];
  const home = `${folder}/rabbitmq`;
  await Deno.mkdir(home);
  await Deno.writeTextFile(`${home}/plugins`, "[].\n");
  await Deno.writeTextFile(`${home}/rabbitmq.conf`, `listeners.tcp.1 = 127.0.0.1:${port}\n`);
  await Deno.writeTextFile(`${home}/env.conf`, "");

  const mapper = ["epmd", "-address", "127.0.0.1", "-port", `${mapperPort}`];
  await cleanup.use(new Child({ name: "epmd", folder, command: mapper })).start(() => isListening(mapperPort));
  const server = cleanup.use(
    new Child({
      name: "rabbitmq",
      folder,
      command: [existsSync(DEBIAN_SERVER) ? DEBIAN_SERVER : "rabbitmq-server"],
      env: {
        HOME: home,
        ERL_EPMD_ADDRESS: "127.0.0.1",
        ERL_EPMD_PORT: `${mapperPort}`,
        RABBITMQ_NODENAME: `tenon-chaos-${port}@localhost`,
        RABBITMQ_DIST_PORT: `${nodePort}`,
        RABBITMQ_CONF_ENV_FILE: `${home}/env.conf`,
        RABBITMQ_CONFIG_FILE: `${home}/rabbitmq.conf`,
        RABBITMQ_ADVANCED_CONFIG_FILE: `${home}/advanced.config`,
        RABBITMQ_ENABLED_PLUGINS_FILE: `${home}/plugins`,
        RABBITMQ_MNESIA_BASE: `${home}/data`,
        RABBITMQ_LOG_BASE: `${home}/log`,
        // With this, the script becomes the server instead of its parent, so a signal reaches the server.
        RABBITMQ_ALLOW_INPUT: "true",
        RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: "-noinput -start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
      },
    }),
  );
  await server.start(() => isListening(port));
  return {
    port,
    settingsAt: (port) => ({ AMQP_URL: `amqp://guest:guest@127.0.0.1:${port}` }),
    async restart(signal) {
      await server.kill(signal);
      await server.start(() => isListening(port));
    },
    async waiting(consumers) {
      const connection = await connect(`amqp://127.0.0.1:${port}`);
      try {
        const channel = await connection.createChannel();
        const answers = await Promise.all(consumers.map((consumer) => channel.checkQueue(`tenon.${consumer}`)));
        return answers.reduce((sum, { messageCount }) => sum + messageCount, 0);
      } finally {
        await connection.close();
      }
    },
  };
}
