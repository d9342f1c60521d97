import { openOnlyDatabases } from "../../host/composition/only-databases.ts";
import { standardOutput } from "../../host/observe/standard-output.ts";
import { processVariables } from "../../host/settings/dot-env.ts";
import { Logger } from "../../mediator/observe/log.ts";
import { APP_FLAG, type Command, defineCommand } from "../command.ts";
import { loadApplication } from "../load-application.ts";

export const migrate: Command = defineCommand({
  summary: "Apply pending migrations, which production does not do by itself",
  details: "It migrates the modules in TENON_MODULES, in the databases that the settings name.",
  flags: { app: APP_FLAG },
  examples: ["migrate"],
  async run({ app }) {
    const log = new Logger(standardOutput(true), "info");
    await using opened = await openOnlyDatabases(await loadApplication(app), {
      variables: processVariables(),
      migrates: true,
      log,
    });
    for (const { driver } of opened.databases) console.log("%s", `${driver.description} is up to date.`);
    if (opened.databases.length === 0) console.log("No module here has a database.");
  },
});
