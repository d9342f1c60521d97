import { migrationsOf } from "../../host/composition/framework-schema.ts";
import { planDatabases } from "../../host/composition/only-databases.ts";
import { databaseOptions } from "../../host/composition/resources.ts";
import { processVariables } from "../../host/settings/dot-env.ts";
import { Logger } from "../../mediator/observe/log.ts";
import { moveToPostgres } from "../../storage/data-directory/move-data.ts";
import { columns } from "../arguments.ts";
import { CliError } from "../cli-error.ts";
import { APP_FLAG, type Command, defineCommand } from "../command.ts";
import { loadApplication } from "../load-application.ts";

export const move: Command = defineCommand({
  summary: "Copy all data from the embedded database to an empty PostgreSQL database",
  details: "It reads TENON_DATA_DIR and writes to DATABASE_URL. Stop the application first.",
  flags: { app: APP_FLAG },
  examples: ["move"],
  async run({ app }) {
    const plan = planDatabases(await loadApplication(app), processVariables());
    const url = plan.settings.DATABASE_URL;
    if (!url) throw new CliError("Set DATABASE_URL to the PostgreSQL database that is to receive the data.");
    const log = new Logger(() => {}, "silent");
    const { places, dataDir, migrationWaitMs: waitMs } = databaseOptions(plan, log);
    const modules = places.find((place) => place.url === url)?.modules ?? [];
    const copied = await moveToPostgres({
      dataDir,
      url,
      directUrl: plan.topology.directUrls.get(url),
      sets: await migrationsOf(modules),
      log,
      waitMs,
    });
    console.log("%s", columns([...copied].map(([table, rows]) => [table, String(rows)])));
    console.log("%s", `These rows are now in PostgreSQL. "${dataDir}" still holds them too.`);
  },
});
