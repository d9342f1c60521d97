import type { readManifest } from "../package.ts";
import { imageFiles } from "./image-files.ts";

const PATHS_TO =
  "deno run --no-config --allow-env --allow-read=. --allow-sys=homedir node_modules/@tenon/core/lib/cli/permissions.js";

/** The files of a new application, before it has a module. `existing` is the `package.json` that its folder has. */
export function projectFiles(
  name: string,
  { version, peerDependencies, peerDependenciesMeta = {}, config }: ReturnType<typeof readManifest>,
  existing: { scripts?: Record<string, string>; dependencies?: Record<string, string> },
): Record<string, string> {
  const tasks = {
    start: "deno run --no-prompt --allow-net --allow-env --allow-sys=homedir,uid,gid,userInfo,osRelease " +
      `--allow-read="$(${PATHS_TO} read)" --allow-write="$(${PATHS_TO} write)" src/main.ts`,
    dev: "deno task -q tenon dev",
    test: "deno test --parallel --allow-net --allow-env --allow-read --allow-write --allow-sys src",
    gen: "deno task -q tenon gen",
    check: "deno check -q src && deno task -q tenon check",
    token: "deno task -q tenon token",
    tenon: "deno run --allow-all node_modules/@tenon/core/lib/cli/main.js",
  };
  const scripts = Object.fromEntries(
    Object.keys(tasks).filter((task) => task !== "tenon").map((task) => [task, `exec tenon task ${task}`]),
  );
  // All but the placeholder that `npm init` writes.
  const kept = Object.entries(existing.scripts ?? {}).filter(([, script]) => !script.includes("no test specified"));
  // A broker's client is installed by those who use that broker.
  const required = Object.entries(peerDependencies).filter(([name]) => !peerDependenciesMeta[name]?.optional);
  const json = (value: unknown): string => `${JSON.stringify(value, null, 2)}\n`;
  return {
    "package.json": json({
      name,
      private: true,
      ...existing,
      type: "module",
      scripts: { ...scripts, ...Object.fromEntries(kept) },
      dependencies: {
        "@tenon/core": `file:vendor/tenon-core-${version}.tgz`,
        ...Object.fromEntries(required),
        ...existing.dependencies,
      },
    }),
    "deno.json": json({
      // npm installs the packages and keeps their lock file.
      nodeModulesDir: "manual",
      lock: false,
      unstable: ["no-legacy-abort"],
      tasks,
      fmt: { lineWidth: 120, exclude: ["src/gen", "**/migrations"] },
      lint: { exclude: ["src/gen"] },
    }),
    ...imageFiles(config.deno, !existing.dependencies?.["@tenon/core"]),
    "buf.yaml": "version: v2\nmodules:\n  - path: proto\nlint:\n  use: [STANDARD]\n" +
      "  ignore: [proto/buf/validate, proto/google]\n",
    ".npmrc":
      "# Before `npm install`, `npx tenon` would otherwise fetch an unrelated package of that name.\nyes=false\n",
    ".gitignore": "node_modules/\ndist/\n.data/\n.env\n.tenon-*/\n",
    "src/main.ts": `import { defineApp, serve } from "@tenon/core";
import { comments } from "./gen/comments.ts";

export const application = defineApp({ modules: [], comments, validate: true, graphql: { mapping: 2 } });

if (import.meta.main) await serve(application);
`,
    "README.md": `# ${name}

An application on Tenon. Its contracts are in \`proto/\`, and its modules in \`src/modules/\`.

\`\`\`sh
npm start    # or, with Deno installed: deno task start
npm test
\`\`\`

With the application running, make a development token and add a note:

\`\`\`sh
TOKEN=$(npx tenon token)
curl http://127.0.0.1:4000/graphql -H "authorization: Bearer $TOKEN" -H 'content-type: application/json' \\
  -d '{"query": "mutation { createNote(input: { name: \\"First\\" }) { note { id name } } }"}'
\`\`\`

| Command | Does |
| --- | --- |
| \`npx tenon dev\` | Serves the application, and regenerates and restarts when a file changes |
| \`npx tenon add\` | Adds a module, an operation, an entity, an event and more |
| \`npx tenon gen\` | Generates \`src/gen\` from the contracts |
| \`npm run check\` | Checks types, boundaries, migrations and breaking changes, for CI |
| \`docker build .\` | Builds an image for production |

\`package.json\` names the copy of Tenon that made this application. If that is in \`vendor/\`, commit it. In a fresh clone, run \`npm install\` first.
`,
  };
}
