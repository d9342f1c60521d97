import { NATS_PROGRAM, startNats } from "../../scripts/chaos/nats-server.ts";
import { Ports } from "../../scripts/chaos/ports.ts";
import { tempDir } from "./places.ts";
import { testWith } from "./servers.ts";

/** Registers a test that needs the program `nats-server`, and the servers that `settings` name. */
export function testWithNatsServer(settings, name, body) {
  if (NATS_PROGRAM || Deno.env.get("TENON_TEST_REQUIRE_SERVERS")) testWith(settings, name, body);
  else Deno.test.ignore(`${name} (needs nats-server)`, body);
}

/**
 * A NATS server of its own with JetStream, at `url`. `stop(signal)` kills it, `start(options)` starts it again on the
 * same port and `store`, and disposal removes it. The options hold lines of its configuration:
 * `{ config: 'authorization { token: "secret" }', jetstream: "max_file_store: 1MB" }`, or `{ jetstream: false }`.
 */
export async function startNatsServer(options) {
  // Another test may take the port first.
  for (let tries = 1;; tries++) {
    await using cleanup = new AsyncDisposableStack();
    const { path: folder } = cleanup.use(await tempDir());
    try {
      const server = await startNats({ folder, cleanup, ports: new Ports() }, options);
      const owned = cleanup.move();
      return { ...server, [Symbol.asyncDispose]: () => owned.disposeAsync() };
    } catch (cause) {
      if (tries === 3) throw new Error(await Deno.readTextFile(`${folder}/nats.log`).catch(String), { cause });
    }
  }
}
