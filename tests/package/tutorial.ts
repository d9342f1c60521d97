import assert from "node:assert/strict";
import { isDeepStrictEqual } from "node:util";
import { writeText } from "../../src/cli/files.ts";
import { until } from "../support/apps.ts";
import { ROOT } from "../support/places.ts";
import { freshDatabase } from "../support/servers.ts";

const blocks = [...Deno.readTextFileSync(`${ROOT}docs/guides/tutorial.md`).matchAll(/^```(\w+)\n([^]*?)^```/gm)];
const codeIn = (language) => blocks.filter((block) => block[1] === language).map((block) => block[2]);

/** Writes the tutorial's files and runs its commands, in order, but for those that start servers. */
export async function buildTutorial(shell) {
  for (const [, language, code] of blocks) {
    if (language === "ts" || language === "proto") {
      await writeText(`${shell.cwd}/${/^\/\/ (\S+)\n/.exec(code)[1]}`, code);
    } else if (language === "sh" && !code.includes("npm start")) await shell.run(code);
  }
}

/** Starts the tutorial's two processes, with free ports for its own, and sends its requests. */
export async function splitTutorial(shell) {
  await using database = await freshDatabase();
  await writeText(`${shell.cwd}/.env`, `DATABASE_URL=${database.url}\n`);
  const commands = codeIn("sh").find((code) => code.includes("npm start"));
  const listeners = new Map(
    [...new Set(commands.match(/\b4\d{3}\b/g))].map((port) => [port, Deno.listen({ hostname: "127.0.0.1", port: 0 })]),
  );
  const [first, second] = commands.replace(/\b4\d{3}\b/g, (port) => listeners.get(port).addr.port).split("\n");
  listeners.forEach((listener) => listener.close());
  const settingsOf = (line) => Object.fromEntries([...line.matchAll(/(\w+)=(\S+)/g)].map((match) => match.slice(1)));
  await using search = await shell.start(settingsOf(first));
  await using front = await shell.start(settingsOf(second));
  const token = await shell.run("npx tenon token --role editor");
  const [save, find] = codeIn("graphql");
  assert.equal((await front.graphql(save, token)).errors, undefined);
  await until(async () => isDeepStrictEqual(await front.graphql(find, token), JSON.parse(codeIn("json")[0])));
  await search[Symbol.asyncDispose]();
  assert.equal((await front.graphql(find, token)).errors[0].extensions.code, "UNAVAILABLE");
}
