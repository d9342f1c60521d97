import type { Application } from "../../host/application.ts";
import { prepareRules } from "../../host/composition/rules.ts";
import { contractFiles } from "../protos/buf.ts";
import { type Finding, locate } from "./finding.ts";

/** The contracts' rules that do not compile, or that nothing enforces. */
export async function checkRules(root: string, main: string, application: Application): Promise<Finding[]> {
  const problems: string[] = [];
  const { notice } = await prepareRules(application, application.modules, problems);
  const findings: Finding[] = [];
  if (notice) {
    const [message, fix] = notice.split(/(?<=\.) (?=Set )/);
    const place = await locate(root, [main], /defineApp\(/) ?? { file: main, line: 1 };
    findings.push({ check: "rules", ...place, message, fix, notice: true });
  }
  for (const problem of problems) {
    const [, name = "", path] = /^A rule of [\w.]*?(\w+) in (\S+) /.exec(problem) ?? [];
    const files = (await contractFiles(root)).filter((file) => `/${file}`.endsWith(`/${path}`));
    const place = await locate(root, files, new RegExp(`\\b${name}\\s*(=\\s*\\d+\\s*\\[|\\{)`));
    const fix = "Mend the rule in the contract.";
    findings.push({ check: "rules", ...place ?? { file: main, line: 1 }, message: problem, fix });
  }
  return findings;
}
