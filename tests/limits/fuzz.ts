// Sends every repetition, or those whose name matches, and prints the costliest:
// deno run -A tests/limits/fuzz.ts [pattern]
import { growthOf } from "./growth.ts";
import { repetitions } from "./repetitions.ts";
import { startServer } from "./wire.ts";

const cases = repetitions().filter(([name]) => new RegExp(Deno.args[0] ?? "").test(name));
let server = await startServer({ TENON_LOG_LEVEL: "info" });
let failed = 0;
for (const [name, make] of cases) {
  const { small, large, faults } = await growthOf(server, make).catch(async (error) => {
    await server[Symbol.asyncDispose]();
    server = await startServer({ TENON_LOG_LEVEL: "info" });
    return { faults: [`no answer: ${error.message.slice(0, 40)}`] };
  });
  if (faults.length > 0) failed++;
  if (faults.length > 0 || large.ms > 400) console.log(name, JSON.stringify({ small, large, faults }));
}
await server[Symbol.asyncDispose]();
console.log(`${failed} of ${cases.length} failed`);
Deno.exitCode = failed > 0 ? 1 : 0;
