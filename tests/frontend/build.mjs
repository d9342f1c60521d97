import { build } from "esbuild";
import { readFile } from "node:fs/promises";

/** What babel-plugin-relay does: each `graphql` tag becomes the file that relay-compiler made of it. */
const relay = {
  name: "relay",
  setup: ({ onLoad }) =>
    onLoad({ filter: /src\/relay\/.*\.tsx$/ }, async ({ path }) => ({
      loader: "tsx",
      contents: (await readFile(path, "utf8")).replace(
        /graphql`\s*\w+ (\w+)[^`]*`/g,
        'require("../../generated/relay/$1.graphql.ts").default',
      ),
    })),
};

// A development build, in which both libraries warn of what they find wrong with an answer.
await build({ entryPoints: ["src/main.tsx"], bundle: true, format: "esm", outdir: "dist", plugins: [relay] });
