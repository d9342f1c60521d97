// Builds the framework into JavaScript and type declarations, since Deno runs no TypeScript under node_modules.
// It is plain JavaScript so that npm can run it with only Node, when the package is installed from git.
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join, resolve } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import ts from "typescript";

const root = fileURLToPath(new URL("..", import.meta.url));
const [source, out] = [join(root, "src"), resolve(process.argv[2] ?? join(root, "lib"))];
const SHOP = /^(main\.ts$|modules\/|gen\/)/;
const GRAPHIQL = "@graphql-yoga/render-graphiql";

rmSync(out, { recursive: true, force: true });
const files = readdirSync(source, { recursive: true }).map((path) => path.replaceAll("\\", "/"))
  .filter((path) => /\.(ts|js|html|css|svg|proto)$/.test(path) && !SHOP.test(path));
for (const path of files.filter((path) => !path.endsWith(".ts"))) cpSync(join(source, path), join(out, path));

// A declaration file imports only what its types name, which would lose the members that these files add to others.
const merging = files.filter((path) => /^declare module /m.test(readFileSync(join(source, path), "utf8")));

const program = ts.createProgram(files.filter((path) => path.endsWith(".ts")).map((path) => join(source, path)), {
  rootDir: source,
  outDir: out,
  target: ts.ScriptTarget.ESNext,
  module: ts.ModuleKind.NodeNext,
  strict: true,
  declaration: true,
  rewriteRelativeImportExtensions: true,
  types: [],
  // `deno check` does that, with Deno's own types.
  noCheck: true,
});
const { diagnostics } = program.emit(undefined, (path, text) => {
  if (path.endsWith("/authoring.d.ts")) text += merging.map((file) => `import "./${file}";\n`).join("");
  // The compiler leaves the endings in declarations as they are.
  if (path.endsWith(".d.ts")) text = text.replace(/("\.{1,2}\/[^"]*)\.ts"/g, '$1.js"');
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text.replace(`import("${GRAPHIQL}")`, 'import("./graphiql/index.js")'));
});
if (diagnostics.length > 0) {
  console.error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost({})));
  process.exit(1);
}

// GraphiQL's package asks for an older Yoga that it does not use. As a dependency, it would bring a second graphql.
const graphiql = dirname(createRequire(import.meta.url).resolve(`${GRAPHIQL}/package.json`));
cpSync(join(graphiql, "esm"), join(out, "host/listeners/graphiql"), { recursive: true, dereference: true });
writeFileSync(
  join(out, "host/listeners/graphiql/NOTICE"),
  `These files are ${GRAPHIQL}, by the authors of GraphQL Yoga, under the MIT license.\n`,
);
