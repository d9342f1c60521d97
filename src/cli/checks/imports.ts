import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { filesUnder, scratchFolder, writeText } from "../files.ts";
import { runOrFail } from "../programs.ts";
import { isTest, MODULES } from "../project.ts";
import type { Finding } from "./finding.ts";

interface Import {
  readonly from: string;
  /** A path from the project's root, or the specifier of a package as it is written. */
  readonly to: string;
  readonly line: number;
  readonly typeOnly: boolean;
}

interface Resolved {
  readonly specifier?: string;
  readonly span: { readonly start: { readonly line: number } };
}

interface Graph {
  readonly modules: readonly {
    readonly specifier: string;
    readonly dependencies?: readonly {
      readonly specifier: string;
      readonly code?: Resolved;
      readonly type?: Resolved;
    }[];
  }[];
}

const INFRASTRUCTURE =
  /^(npm:)?(drizzle-orm|postgres|pg|ioredis|redis|amqplib|graphql[\w-]*|@(connectrpc|electric-sql|pothos|grpc)\/[\w-]+)([/@]|$)|^node:(fs|net|https?|http2|child_process|dgram|dns|tls)\b/;

/** Every import of the modules' files, static, dynamic or of types, as Deno resolves it. */
async function importsOf(root: string): Promise<Import[]> {
  const files = (await filesUnder(join(root, MODULES))).filter((name) => /\.tsx?$/.test(name) && !isTest(name));
  await using scratch = await scratchFolder(root);
  const entry = join(scratch.path, "all.ts");
  await writeText(
    entry,
    files.map((name) => `import ${JSON.stringify(pathToFileURL(join(root, MODULES, name)).href)};\n`).join(""),
  );
  const graph: Graph = JSON.parse(await runOrFail(Deno.execPath(), ["info", "--json", entry], root));
  const inProject = (url = ""): string | undefined => {
    const path = url.startsWith("file:") ? fileURLToPath(url) : "";
    return path.startsWith(join(root, "src")) ? path.slice(root.length + 1).replaceAll("\\", "/") : undefined;
  };
  return graph.modules.flatMap(({ specifier, dependencies = [] }) => {
    const from = inProject(specifier);
    return !from?.startsWith(`${MODULES}/`) ? [] : dependencies.map(({ specifier, code, type }) => {
      const resolved = (code ?? type)!;
      const to = specifier.startsWith("@tenon/") ? specifier : inProject(resolved.specifier) ?? specifier;
      return { from, to, line: resolved.span.start.line + 1, typeOnly: !code };
    });
  });
}

function moduleOf(path: string): string | undefined {
  return path.startsWith(`${MODULES}/`) ? path.split("/")[2] : undefined;
}

/** Domain code is a module's `domain.ts`, or what is in its `domain` folder. */
function isDomain(path: string): boolean {
  return moduleOf(path) !== undefined && /^domain(\.ts$|\/)/.test(path.split("/").slice(3).join("/"));
}

export async function checkImports(root: string): Promise<Finding[]> {
  const imports = await importsOf(root);
  const findings: Finding[] = [];
  for (const { from, to, line } of imports) {
    const [own, other] = [moduleOf(from), moduleOf(to)];
    if (other !== undefined && other !== own) {
      const message = `Module "${own}" imports ${to}, which is inside module "${other}".`;
      findings.push({ check: "boundary", file: from, line, message, fix: "Call its service, or consume its events." });
    } else if (isDomain(from) && (INFRASTRUCTURE.test(to) || (other !== undefined && !isDomain(to)))) {
      const message = `Domain code imports ${to}, which is infrastructure.`;
      findings.push({
        check: "domain",
        file: from,
        line,
        message,
        fix: "Let the handler load what the rule needs, and pass it in.",
      });
    }
  }
  return [...findings, ...cyclesIn(imports.filter(({ typeOnly }) => !typeOnly))];
}

function cyclesIn(imports: readonly Import[]): Finding[] {
  const byFile = Map.groupBy(imports, ({ from }) => from);
  const findings: Finding[] = [];
  const done = new Set<string>();
  const visit = (trail: readonly string[]): void => {
    const file = trail.at(-1)!;
    for (const { to, line } of done.has(file) ? [] : byFile.get(file) ?? []) {
      if (!trail.includes(to)) visit([...trail, to]);
      else {
        const message = `Files import each other in a cycle: ${[...trail.slice(trail.indexOf(to)), to].join(" -> ")}.`;
        findings.push({ check: "cycle", file, line, message, fix: "Move what they share into a file of its own." });
      }
    }
    done.add(file);
  };
  for (const file of byFile.keys()) visit([file]);
  return findings;
}
