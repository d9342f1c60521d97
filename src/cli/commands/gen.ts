import { type Command, defineCommand } from "../command.ts";
import { exists, filesUnder } from "../files.ts";
import { generate, GENERATED } from "../protos/generate.ts";

export const gen: Command = defineCommand({
  summary: `Generate ${GENERATED} from the contracts`,
  details: "It uses the project's buf.gen.yaml if there is one, and adds imported buf/validate and google/api files.",
  flags: {},
  examples: ["gen"],
  async run() {
    const before = new Set((await filesUnder(GENERATED)).map((name) => `${GENERATED}/${name}`));
    const changed = await generate(Deno.cwd());
    for (const path of changed) {
      console.log("%s", `${!before.has(path) ? "create" : await exists(path) ? "update" : "remove"} ${path}`);
    }
    if (changed.length === 0) console.log("%s", `${GENERATED} is up to date.`);
  },
});
