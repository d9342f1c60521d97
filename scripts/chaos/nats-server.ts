import { existsSync } from "node:fs";
import { delimiter } from "node:path";
import type { BrokerServer } from "./broker-server.ts";
import { Child } from "./child.ts";
import type { Site } from "./site.ts";

export interface NatsServer extends BrokerServer {
  readonly url: string;
  /** The folder of JetStream's data. */
  readonly store: string;
  /** Gives its exit code once it has ended. */
  stop(signal?: NodeJS.Signals): Promise<number | null>;
  /** Starts it again on the same port and store, with other options if they are given. */
  start(options?: NatsOptions): Promise<void>;
}

export interface NatsOptions {
  /** More lines for its configuration file, such as `max_payload: 4096`. */
  readonly config?: string;
  /** More lines for the file's `jetstream` block, or `false` to run without JetStream. */
  readonly jetstream?: string | false;
}

interface JetStreamReport {
  readonly account_details?: readonly {
    readonly stream_detail?: readonly {
      readonly consumer_detail?: readonly { readonly num_pending: number; readonly num_ack_pending: number }[];
    }[];
  }[];
}

/** Debian keeps it in /usr/sbin, which is not on every PATH. */
export const NATS_PROGRAM: string | undefined = [...Deno.env.get("PATH")?.split(delimiter) ?? [], "/usr/sbin"]
  .map((folder) => `${folder}/nats-server`).find(existsSync);

/** A new server on loopback, with its own configuration and data. */
export async function startNats({ folder, ports, cleanup }: Site, first: NatsOptions = {}): Promise<NatsServer> {
  if (!NATS_PROGRAM) throw new Error("nats-server is not installed");
  const [port, monitorPort] = [ports.take(), ports.take()];
  const [file, store, name] = [`${folder}/nats.conf`, `${folder}/nats`, crypto.randomUUID()];
  const server = cleanup.use(new Child({ name: "nats", folder, command: [NATS_PROGRAM, "-c", file] }));
  const ask = async (path: string) => await (await fetch(`http://127.0.0.1:${monitorPort}/${path}`)).json();

  let current = first;
  async function start(options: NatsOptions = current): Promise<void> {
    const { config = "", jetstream = "" } = current = options;
    const lines = [`server_name: "${name}"`, `listen: "127.0.0.1:${port}"`, `http: "127.0.0.1:${monitorPort}"`, config];
    if (jetstream !== false) lines.push("jetstream {", `store_dir: ${JSON.stringify(store)}`, jetstream, "}");
    await Deno.writeTextFile(file, `${lines.join("\n")}\n`);
    // The name tells it from another server that took the port first.
    await server.start(async () => (await ask("healthz")).status === "ok" && (await ask("varz")).server_name === name);
  }
  await start();
  return {
    port,
    url: `nats://127.0.0.1:${port}`,
    store,
    settingsAt: (port) => ({ NATS_URL: `nats://127.0.0.1:${port}` }),
    start,
    stop: (signal) => server.kill(signal),
    async restart(signal) {
      await server.kill(signal);
      await start();
    },
    // Every consumer on this server is the campaign's.
    async waiting() {
      const report: JetStreamReport = await ask("jsz?consumers=true");
      return (report.account_details ?? []).flatMap((account) => account.stream_detail ?? [])
        .flatMap((stream) => stream.consumer_detail ?? [])
        .reduce((sum, consumer) => sum + consumer.num_pending + consumer.num_ack_pending, 0);
    },
  };
}
