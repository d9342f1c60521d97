// Generates an application of 200 operations, and prints how long it takes to type-check, to start, and to start afresh
// in a test.
import { join } from "node:path";
import { scratchFolder, writeText } from "../src/cli/files.ts";
import { generate } from "../src/cli/protos/generate.ts";
import { PACKAGE_ROOT } from "../src/cli/package.ts";
import { runOrFail } from "../src/cli/programs.ts";
import { inheritedEnvironment } from "./harness/environment.ts";
import { largeApplicationFiles, OPERATIONS } from "./large-application-files.ts";

// Inside the checkout, where the application finds Tenon and its packages.
await using folder = await scratchFolder(join(PACKAGE_ROOT, "bench"));
for (const [path, text] of Object.entries(largeApplicationFiles())) await writeText(join(folder.path, path), text);
await generate(folder.path);

const deno = (...args: string[]): Promise<string> => runOrFail(Deno.execPath(), args, folder.path);
const report = (what: string, ms: number): void => console.log("%s", `${what.padEnd(44)}${(ms / 1000).toFixed(2)} s`);

async function timeToReady(): Promise<number> {
  const began = performance.now();
  await using server = new Deno.Command(Deno.execPath(), {
    args: ["run", "-NERW", "src/main.ts"],
    cwd: folder.path,
    clearEnv: true,
    env: { ...inheritedEnvironment(), PORT: "0", GRPC_PORT: "0", TENON_DATA_DIR: ".data" },
    stdout: "piped",
  }).spawn();
  for await (const text of server.stdout.pipeThrough(new TextDecoderStream())) {
    if (text.includes("Tenon is ready")) return performance.now() - began;
  }
  throw new Error("The application did not start.");
}

console.log("%s", `An application of ${OPERATIONS} operations`);
const began = performance.now();
await deno("check", "src/main.ts");
report("Type check, with Tenon's own source", performance.now() - began);
report("First start, which creates the database", await timeToReady());
report("Start", await timeToReady());
report("A fresh test application, after the first", Number(await deno("run", "-A", "src/fresh.ts")));
