import { once } from "node:events";
import net from "node:net";

/** A loopback proxy in front of the server at `target`, to make that server fail for one client. Connect to `url`. */
export async function tcpProxy(target, defaultPort) {
  const url = new URL(target);
  const upstream = { host: url.hostname, port: Number(url.port) || defaultPort };
  const links = new Set();
  let mode = "up";
  let cutOn;
  let loseOn;
  const sent = [];
  const lose = () => {
    mode = "stalled";
    for (const link of links) link.silent = link.lost = true;
  };
  const server = net.createServer((client) => {
    if (mode === "down") return void client.destroy();
    const server = net.connect(upstream);
    const link = { silent: mode === "stalled", cut: () => (links.delete(link), client.destroy(), server.destroy()) };
    links.add(link);
    // A lost network does not tell the server that the client has given up.
    const end = (socket) => link.lost && socket === client || link.cut();
    for (const socket of [client, server]) {
      socket.on("error", () => end(socket)).on("close", () => end(socket)).setNoDelay(true);
    }
    server.on("data", (bytes) => link.silent || client.write(bytes));
    client.on("data", (bytes) => {
      sent.push(bytes.toString("latin1"));
      if (sent.length > 100) sent.shift();
      if (loseOn?.test(bytes.toString("latin1"))) lose();
      if (cutOn?.test(bytes.toString("latin1"))) link.cut();
      else if (!link.silent) server.write(bytes);
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  url.host = `127.0.0.1:${server.address().port}`;
  const down = () => {
    mode = "down";
    for (const link of links) link.cut();
  };
  return {
    url: url.href,
    /** What clients have sent lately, a write each. */
    sent,
    /** Closes every connection, and each new one. */
    down,
    /** Keeps connections open and drops their bytes, as a lost network does. They never recover. */
    stall() {
      mode = "stalled";
      for (const link of links) link.silent = true;
    },
    /** Stalls in place of passing on bytes that match, and leaves the server's side open whatever the client does. */
    loseOn: (pattern) => void (loseOn = pattern),
    /** Closes a connection in place of passing on bytes that match. */
    cutOn: (pattern) => void (cutOn = pattern),
    /** Lets new connections through. */
    up() {
      mode = "up";
      cutOn = loseOn = undefined;
    },
    async [Symbol.asyncDispose]() {
      down();
      await new Promise((resolve) => server.close(resolve));
    },
  };
}
