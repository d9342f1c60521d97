import { planSchemas } from "../../host/composition/plan.ts";
import { checkAgainst } from "../checks/against.ts";
import type { Finding } from "../checks/finding.ts";
import { checkImports } from "../checks/imports.ts";
import { checkMigrations } from "../checks/migrations.ts";
import { checkOut } from "../checks/revision.ts";
import { checkRules } from "../checks/rules.ts";
import { checkGenerated, checkStart, loadFailure } from "../checks/start.ts";
import { checkTables } from "../checks/tables.ts";
import { CliError } from "../cli-error.ts";
import { APP_FLAG, type Command, defineCommand } from "../command.ts";
import { exists } from "../files.ts";
import { loadApplication, MAIN } from "../load-application.ts";
import { paint, progress } from "../terminal.ts";

export const check: Command = defineCommand({
  summary: "Check boundaries, generated code, migrations and breaking changes",
  details: "It exits with 1 if it finds an error. Wider access and the risks of new migrations are listed as notices.",
  flags: {
    against: {
      value: "REV",
      help: "The git revision to find breaking changes and new migrations against. Default: HEAD",
    },
    json: { help: "Print the findings as JSON" },
    app: APP_FLAG,
  },
  examples: ["check", "check --against origin/main"],
  async run({ against, json, app = MAIN }) {
    if (!await exists(app)) throw new CliError(`There is no ${app} here. Run this in an application's folder.`);
    const root = await Deno.realPath(".");
    progress("Checking generated code and imports");
    const findings: Finding[] = (await Promise.all([checkGenerated(root), checkImports(root)])).flat();
    const application = await loadApplication(app).catch((error) => {
      // What was found already may be the cause.
      if (!(error instanceof CliError)) throw error;
      findings.push(loadFailure(root, app, error));
    });
    if (application) {
      progress("Checking modules, tables and contracts");
      const problems: string[] = [];
      const schemas = planSchemas(application, problems);
      findings.push(...await checkStart(root, app, problems), ...await checkTables(root, application.modules));
      findings.push(...await checkRules(root, app, application));
      await using old = await checkOut(root, against);
      findings.push(...await checkMigrations(root, application.modules, old.path));
      if (problems.length === 0) {
        findings.push(...await checkAgainst({ root, main: app, application, schemas }, old.path));
      }
    }

    const errors = findings.filter(({ notice }) => !notice).length;
    if (json) console.log("%s", JSON.stringify({ findings }, null, 2));
    else {
      for (const { file, line, message, fix, notice } of findings) {
        console.log(
          "%s",
          `${file}:${line}: ${paint(notice ? "yellow" : "red", notice ? "notice" : "error")}: ${message}\n  ${fix}`,
        );
      }
      console.log("%s", errors > 0 ? `\n${errors} error${errors === 1 ? "" : "s"}.` : "No errors.");
    }
    if (errors > 0) Deno.exitCode = 1;
  },
});
