import { printSchema } from "graphql";
import assert from "node:assert/strict";
import { mkdir, rm, writeFile } from "node:fs/promises";
import { delimiter } from "node:path";
import { checkedSchemas } from "../../../src/cli/load-application.ts";
import { shop } from "../../../src/main.ts";
import { spawn } from "../../support/processes.ts";

function start(cwd, program, ...args) {
  const PATH = `${cwd}/node_modules/.bin${delimiter}${Deno.env.get("PATH")}`;
  return spawn(program, args, { cwd, env: { PATH } });
}

/** Generates the project's code from the shop's schema and contracts, and bundles it. */
export async function build(path) {
  await using running = new AsyncDisposableStack();
  const run = async (...command) => {
    const tool = running.use(start(path, ...command));
    assert.equal((await tool.ended).code, 0, `${command.join(" ")}\n${tool.stdout}${tool.stderr}`);
  };
  await rm(`${path}/generated`, { recursive: true, force: true });
  await mkdir(`${path}/generated/relay`, { recursive: true });
  const { byVersion } = checkedSchemas({ ...shop, graphql: { ...shop.graphql, mapping: 2 } });
  await writeFile(`${path}/generated/mapping-2.graphql`, printSchema(byVersion.get(2)));
  await Promise.all([
    run("graphql-codegen"),
    run("graphql-codegen", "--config", "mapping-2/codegen.ts"),
    run("relay-compiler", "--noWatchman"),
    run("buf", "generate"),
  ]);
  await run("node", "build.mjs");
}

export const checkTypes = (path) => start(path, "tsc");
