import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter } from "node:path";
import { until } from "../support/apps.ts";
import { spawn } from "../support/processes.ts";

/** What npm needs of this process's environment to reach its registry. */
const NETWORK = Object.fromEntries(Object.entries(Deno.env.toObject()).filter(([name]) => /_proxy$/i.test(name)));

/** A user's shell in a folder. `run` takes a command line that must succeed, and gives what it prints. */
export function shellIn(cwd, { deno = true } = {}) {
  const others = Deno.env.get("PATH").split(delimiter).filter((folder) => !existsSync(`${folder}/deno`));
  const PATH = [...deno ? [Deno.execPath().replace(/\/[^/]+$/, "")] : [], ...others].join(delimiter);
  const env = { ...NETWORK, PATH, npm_config_audit: "false", npm_config_prefer_offline: "true" };
  return {
    cwd,
    async run(line, settings) {
      const process = spawn("sh", ["-ec", line], { cwd, env: { ...env, ...settings } });
      assert.ok((await process.ended).success, `${line}\n${process.stdout}${process.stderr}`);
      return process.stdout;
    },
    /** Runs `npm start`, or `line`, on free ports. It gets a process group, so that all that it starts ends with it. */
    async start(settings, line = "npm start") {
      const process = spawn("setsid", ["sh", "-c", `echo $$; exec ${line}`], {
        cwd,
        env: { ...env, PORT: "0", GRPC_PORT: "0", ...settings },
      });
      const ready = () => /(http:\S+)\/graphql[^]*gRPC +(http:\S+)\n/.exec(process.stdout);
      const stop = async () => {
        if (!process.status) Deno.kill(-parseInt(process.stdout), "SIGKILL");
        await process.ended;
      };
      await until(() => ready() || process.status, "the start", 180_000).catch(stop);
      assert.ok(ready(), process.stdout + process.stderr);
      const [, http, grpc] = ready();
      const graphql = async (query, token) =>
        await (await fetch(`${http}/graphql`, {
          method: "POST",
          headers: { "content-type": "application/json", authorization: `Bearer ${token.trim()}` },
          body: JSON.stringify({ query }),
        })).json();
      return { http, grpc, graphql, process, group: -parseInt(process.stdout), [Symbol.asyncDispose]: stop };
    },
  };
}
