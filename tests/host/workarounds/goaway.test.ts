import assert from "node:assert/strict";
import { runDeno } from "../../support/processes.ts";

// Tenon's client calls Tenon's listener through a relay, which then tells one of them to go away.
const SCRIPT = `
  import { once } from "node:events";
  import net from "node:net";
  import { Http2Sessions } from "./src/host/workarounds/http2-sessions.ts";
  import { listen } from "./src/host/listeners/listeners.ts";

  const rpc = { intake: {}, direct: new Map(), serve: () => Promise.resolve({ status: 204 }) };
  const settings = { HOST: "127.0.0.1", PORT: 0, GRPC_PORT: 0 };
  const { addresses } = await listen({ fetch: () => new Response(), rpc }, settings, { log: { debug() {} } });
  const relay = net.createServer().listen(0, "127.0.0.1");
  await once(relay, "listening");

  for (const side of ["server", "client"]) {
    for (const code of [0, 11]) {
      const sessions = new Http2Sessions(new URL("http://127.0.0.1:" + relay.address().port));
      const opening = sessions.open({ ":method": "POST", ":path": "/" });
      const [client] = await once(relay, "connection");
      const server = net.connect(new URL(addresses.grpc).port, "127.0.0.1");
      client.on("error", () => {}).pipe(server).on("error", () => {}).pipe(client);
      await once((await opening).stream.end(), "close");
      const told = { server, client }[side];
      told.write(Uint8Array.of(0, 0, 8, 7, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, code));
      await new Promise((resolve) => told.once("end", resolve).once("close", resolve));
      console.log(side, code);
    }
  }
  Deno.exit(0);`;

Deno.test("a peer's GOAWAY closes its connection, and not the process", async () => {
  // glibc overwrites what is freed, so a read of it crashes every time and not one time in a hundred.
  const { code, stdout, stderr } = await runDeno(["eval", SCRIPT], { env: { MALLOC_PERTURB_: "165" } });
  assert.deepEqual([code, stdout.trim().split("\n")], [0, ["server 0", "server 11", "client 0", "client 11"]], stderr);
});
