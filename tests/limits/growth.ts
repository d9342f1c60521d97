// What a request costs the server at one size and at ten times that.
import { post } from "./wire.ts";

export const FULL_SIZE = 4_000_000;

async function cpuOf(server) {
  const body = JSON.stringify({ query: "{ cpuMilliseconds }" });
  return (await (await post(server, "/graphql", "application/json", body)).json()).data.cpuMilliseconds;
}

async function costOf(server, [path, body]) {
  const before = await cpuOf(server);
  const logged = server.process.stdout.length;
  const response = await post(server, path, "application/json", body, { signal: AbortSignal.timeout(60_000) });
  const { byteLength } = await response.arrayBuffer();
  const ms = await cpuOf(server) - before;
  return { ms: Math.round(ms), bytes: byteLength + server.process.stdout.length - logged, status: response.status };
}

/** The margins are for garbage collection, and for a busy machine's caches. It throws if the server ends. */
export async function growthOf(server, make, size = FULL_SIZE) {
  const [small, large] = [await costOf(server, make(size / 10)), await costOf(server, make(size))];
  const faults = [
    large.ms > 30 * small.ms + 1000 && "time grows too fast",
    large.ms > 5000 && "too slow",
    large.bytes > 11 * small.bytes + 100_000 && "the answer grows too fast",
    (large.bytes > 2 * size + 1e6 || small.bytes > FULL_SIZE * 1.2) && "the answer is too large",
    Math.max(small.status, large.status) >= 500 && "an internal error",
  ].filter(Boolean);
  return { small, large, faults };
}
