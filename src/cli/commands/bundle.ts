import type { Plugin } from "esbuild";
import { dirname, resolve } from "node:path";
import { gzipSync } from "node:zlib";
import { toolsOf } from "../../gateway/mcp/tools.ts";
import { endpointsOf } from "../../host/composition/plan.ts";
import { CliError } from "../cli-error.ts";
import { APP_FLAG, type Command, defineCommand } from "../command.ts";
import { findApplication } from "../load-application.ts";
import { ownFile } from "../package.ts";

/** A bundle also holds what is imported only on demand. */
const WITHOUT_MCP: Plugin = {
  name: "without-mcp",
  setup: (build) => build.onLoad({ filter: /[\\/]gateway[\\/]mcp[\\/]server\.[jt]s$/ }, () => ({ contents: "" })),
};

export const bundle: Command = defineCommand({
  summary: "Bundle the gateway, with all modules remote, for an edge runtime",
  details: "The bundle is a module worker. It reads its settings from the worker's environment.",
  flags: {
    "out": { value: "FILE", help: "Default: dist/edge.js" },
    "address-header": {
      value: "NAME",
      help: "Where the platform names the client's address. Default: cf-connecting-ip",
    },
    "app": APP_FLAG,
  },
  examples: ["bundle", "bundle --out worker/index.js"],
  async run({ out = "dist/edge.js", app, "address-header": addressHeader }) {
    const { application, path, name } = await findApplication(app);
    const esbuild = await import("esbuild");
    const edge = ownFile("edge");
    const contents = `import { edgeGateway } from "@tenon/core/edge";
      import { ${name} as application } from ${JSON.stringify(path)};
      export default edgeGateway(application, ${JSON.stringify({ addressHeader })});`;
    try {
      await esbuild.build({
        stdin: { contents, resolveDir: dirname(path) },
        outfile: resolve(out),
        alias: { "@tenon/core": edge, "@tenon/core/edge": edge },
        define: {
          "import.meta.main": "false",
          "import.meta.url": '"file:///edge.js"',
          "process.env.NODE_ENV": '"production"',
        },
        plugins: toolsOf(endpointsOf(application.modules)).length > 0 ? [] : [WITHOUT_MCP],
        bundle: true,
        minify: true,
        keepNames: true,
        format: "esm",
        platform: "browser",
        conditions: ["workerd", "worker"],
        logLevel: "silent",
      });
    } catch (error) {
      throw new CliError(
        `${(error as Error).message}\nWhat a module imports must run at the edge too, though its handlers do not.`,
      );
    } finally {
      await esbuild.stop();
    }
    console.log("%s", `Wrote ${out}: ${Math.round(gzipSync(await Deno.readFile(out)).length / 1000)} kB gzipped.`);
  },
});
