import assert from "node:assert/strict";
import { until } from "../support/apps.ts";

/**
 * Signals what `line` starts while a request is under way. The request must be answered, and nothing may stay behind.
 * `group` sends to every process, as a terminal does.
 */
export async function assertDrains(shell, line, signal, { group = false, waits = true } = {}) {
  await using server = await shell.start({}, line);
  const { hostname, port } = new URL(server.http);
  const body = JSON.stringify({ query: "{ __typename }" });
  using connection = await Deno.connect({ hostname, port: Number(port) });
  const send = (text) => connection.write(new TextEncoder().encode(text));
  await send(`POST /graphql HTTP/1.1\r\nhost: ${hostname}\r\ncontent-type: application/json\r\n`);
  await send(`connection: close\r\ncontent-length: ${body.length}\r\n\r\n${body[0]}`);
  const isReady = () =>
    fetch(`${server.http}/health/ready`).then(async (answer) => (await answer.text(), answer.ok), () => false);
  assert.ok(await isReady());

  Deno.kill(group ? server.group : -server.group, signal);
  await until(async () => !await isReady(), "the stop to begin");
  // Throws if it has not waited.
  if (waits) Deno.kill(-server.group, 0);
  await send(body.slice(1));
  assert.match(await new Response(connection.readable).text(), /^HTTP\/1.1 200[^]*"__typename":"Query"/);
  // The status comes once no process holds the output open.
  const { code } = await until(() => server.process.status, "every process to end");
  if (waits) assert.equal(code, 0, server.process.stderr);
}
