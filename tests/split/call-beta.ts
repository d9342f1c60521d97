// Calls the module "beta" at each URL among its arguments, and prints the outcomes. Certificates are trusted by process.
import { startApp } from "../support/apps.ts";
import { Beta, beta } from "../support/probe.ts";

for (const url of Deno.args) {
  await using gateway = await startApp({ modules: [beta()] }, { env: { TENON_REMOTE_BETA: url } });
  console.log((await gateway.call(Beta.look, {})).failure?.reason ?? "OK");
}
