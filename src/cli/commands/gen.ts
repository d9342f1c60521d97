import { type Command, defineCommand } from "../command.ts";
import { generate, GENERATED } from "../generate.ts";

export const gen: Command = defineCommand({
  summary: `Generate ${GENERATED} from the contracts`,
  details: "It uses the project's buf.gen.yaml if there is one.",
  flags: {},
  examples: ["gen"],
  async run() {
    const changed = await generate(Deno.cwd());
    console.log(
      "%s",
      changed.length > 0 ? changed.map((path) => `update ${path}`).join("\n") : `${GENERATED} is up to date.`,
    );
  },
});
