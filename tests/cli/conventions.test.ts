import assert from "node:assert/strict";
import { parseArguments } from "../../src/cli/arguments.ts";
import { token } from "../../src/cli/commands/token.ts";
import { readManifest } from "../../src/cli/package.ts";
import { ROOT } from "../support/places.ts";
import { runDeno } from "../support/processes.ts";
import { folderWith, tenon } from "./tenon.ts";

Deno.test("the help lists the commands that the manual has, and a command's help has examples", async () => {
  const names = (text, pattern) => [...new Set([...text.matchAll(pattern)].map(([, name]) => name))].sort();
  assert.deepEqual(
    names((await tenon(["--help"])).stdout, /^ {2}(\w+) {2}/gm),
    names(await Deno.readTextFile(`${ROOT}docs/reference/cli.md`), /^\| `tenon (\w+)/gm),
  );
  assert.match((await tenon(["help", "init"])).stdout, /Usage: tenon init \[DIR\][^]*Examples:\n {2}tenon init my-app/);
  assert.equal((await tenon(["--version"])).stdout, `${readManifest().version}\n`);
});

Deno.test("a command line that makes no sense exits with 2, and suggests what was meant", async () => {
  const { code, stdout, stderr } = await tenon(["chekc"]);
  assert.deepEqual([code, stdout], [2, ""]);
  assert.match(stderr, /Did you mean "check"/);
  for (
    const [args, message] of [
      [["--rloe", "a"], /Did you mean "--role"/],
      [["--user"], /--user needs a value/],
      [["--user", "--role", "a"], /--user needs a value/],
      [["ann"], /"ann" is not expected/],
    ]
  ) assert.throws(() => parseArguments("token", token, args), { exitCode: 2, message });
});

Deno.test("a command that fails exits with 1 and no stack, and init leaves a folder with files alone", async () => {
  await using folder = await folderWith({ "README.md": "Mine" });
  const { code, stderr } = await tenon(["init"], { cwd: folder.path });
  assert.equal(code, 1);
  assert.match(stderr, /^"\." is not empty: it holds README\.md.*\n$/);
  assert.equal(await Deno.readTextFile(`${folder.path}/README.md`), "Mine");
});

Deno.test("colour is for terminals, and NO_COLOR turns it off", async () => {
  const script = `import { paint } from "./src/cli/terminal.ts";
console.log(JSON.stringify([true, false].map((is) => paint("red", "a", { isTerminal: () => is }))));`;
  const painted = async (NO_COLOR) => JSON.parse((await runDeno(["eval", script], { env: { NO_COLOR } })).stdout);
  assert.deepEqual(await painted(""), ["\x1b[31ma\x1b[0m", "a"]);
  assert.deepEqual(await painted("1"), ["a", "a"]);
});
