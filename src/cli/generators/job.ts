import type { Names } from "./names.ts";
import type { Target } from "./target.ts";

/** An hourly job that logs its run, to be made into something. */
export async function addJob(target: Target, names: Names): Promise<void> {
  const constant = await target.constantFor(names.camel, "Job");
  const file = `${target.folder}/${names.kebab}.ts`;
  await target.draft.create(
    file,
    `import { job } from "@tenon/core";

export const ${constant} = job("${names.kebab}", {
  // Or at set times, such as \`cron: "0 3 * * *"\`.
  every: "1h",
  handle({ log }) {
    log.info("Ran ${names.kebab}");
  },
});
`,
  );
  await target.register("handlers", constant, file);
  await target.createTest(
    names.kebab,
    'import { testApp } from "@tenon/core/testing";\nimport assert from "node:assert/strict";',
    (start) =>
      `Deno.test("${names.kebab} runs every hour", async () => {
  ${start}
  app.clock.advance("1h");
  await app.settle();
  assert.ok(app.logs.some(({ message }) => message === "Ran ${names.kebab}"));
});
`,
  );
}
