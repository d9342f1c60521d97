import assert from "node:assert/strict";
import { runDeno } from "../../support/processes.ts";

const START = `
  import { bufferedOutput } from "./src/host/observe/standard-output.ts";
  const { sink } = bufferedOutput();
  for (let line = 0; line < 100; line++) sink({ time: 0, level: "info", message: String(line) });`;
const ENDINGS = {
  "runs out of work": "",
  "exits": "Deno.exit(3)",
  "throws": "throw new Error('uncaught')",
  "is killed after an error's line":
    `sink({ time: 0, level: "error", message: "100" }); Deno.kill(Deno.pid, "SIGKILL")`,
};

for (const [how, ending] of Object.entries(ENDINGS)) {
  Deno.test(`no log line is lost or out of order when the process ${how}`, async () => {
    const { stdout } = await runDeno(["eval", START + ending]);
    const messages = stdout.trim().split("\n").map((line) => JSON.parse(line).message);
    assert.deepEqual(messages, Array.from({ length: ending.includes("kill") ? 101 : 100 }, (_, line) => String(line)));
  });
}
