import { pathToFileURL } from "node:url";
import { CliError } from "../cli-error.ts";
import { moduleFolder, MODULES, sourceFiles } from "../project.ts";
import { differingFiles, generateAside } from "../protos/generate.ts";
import { type Finding, locate, type Place } from "./finding.ts";
import { declarationOf } from "./routes.ts";

export async function checkGenerated(root: string): Promise<Finding[]> {
  try {
    await using fresh = await generateAside(root);
    const message = "It differs from what the contracts generate.";
    return (await differingFiles(root, fresh.path)).map((file) => ({
      check: "generated",
      file,
      line: 1,
      message,
      fix: 'Run "tenon gen".',
    }));
  } catch (error) {
    if (!(error instanceof CliError)) throw error;
    return error.message.split("\n").map((text) => {
      const [, file = "buf.yaml", line = "1", message = text] = /^(.+?):(\d+):\d+: (.*)/.exec(text) ?? [];
      const fix = /does not exist/.test(message)
        ? 'Mend the import. For buf/validate or google/api, run "tenon gen".'
        : "Mend the contract.";
      return { check: "generated", file, line: Number(line), message, fix };
    });
  }
}

/** A file that does not load, at the place in the project that the error names, if it names one. */
export function loadFailure(root: string, file: string, { message }: CliError): Finding {
  const prefix = `${pathToFileURL(root).href}/`;
  const [, path, line = "1"] = new RegExp(`${RegExp.escape(prefix)}(\\S+?):(\\d+):\\d+`).exec(message) ?? [];
  return {
    check: "start",
    file: path ? decodeURIComponent(path) : file,
    line: Number(line),
    message: message.replaceAll(prefix, ""),
    fix: "Mend that, and check again.",
  };
}

/** What would stop the start, each at the route that it names, or else at the definition of the module. */
export function checkStart(root: string, main: string, problems: readonly string[]): Promise<Finding[]> {
  return Promise.all([...new Set(problems)].map(async (problem): Promise<Finding> => {
    const isCycle = problem.includes("in a cycle: ");
    const name = /in a cycle: (\w+)|[Mm]odule "(\w+)"|\.(\w+)\.v\d+\./.exec(problem)?.slice(1).find(Boolean);
    const files = name ? [`${await moduleFolder(root, name)}/module.ts`] : [];
    const place = await placeOfRoute(root, problem, name) ??
      await locate(root, files, /dependsOn|cycle/.test(problem) ? /dependsOn/ : /handlers/) ??
      { file: files[0] ?? main, line: 1 };
    // Each problem is a sentence, and then its fix.
    const [, message = problem, fix = "Mend it."] = /^(.*?\.) ([A-Z].*)$/.exec(problem) ?? [];
    return { check: isCycle ? "cycle" : "start", ...place, message, fix };
  }));
}

async function placeOfRoute(root: string, problem: string, module: string | undefined): Promise<Place | undefined> {
  const [, method, path] = /^The route (\S+) (\S+)/.exec(problem) ?? [];
  if (!method) return undefined;
  const files = await sourceFiles(root, module ? await moduleFolder(root, module) : MODULES);
  return await locate(root, files, declarationOf({ method, path }));
}
