import { basename, join } from "node:path";
import { CliError } from "../cli-error.ts";
import type { Draft } from "../editing/draft.ts";
import { addImport, addToList } from "../editing/edit-source.ts";
import { filesUnder, importPath } from "../files.ts";
import { moduleFolder, MODULES } from "../project.ts";
import type { Names } from "./names.ts";

/** The first part of the project's packages: that of those it has, or else its folder's name. */
async function packageRoot(draft: Draft, project: string): Promise<string> {
  const known = (await filesUnder(join(draft.root, "proto"))).map((path) =>
    /^(\w+)\/\w+\/v\d+\/[^/]+\.proto$/.exec(path)?.[1]
  );
  const fromFolder = basename(project).toLowerCase().replace(/[^a-z\d]+/g, "_").replace(/^[^a-z]+|_+$/g, "");
  const usable = (name: string | undefined): boolean => Boolean(name) && !/^(google|grpc|tenon|v\d+)$/.test(name!);
  return [...known, fromFolder].find(usable) ?? "app";
}

export async function addModule(
  draft: Draft,
  { snake, kebab, camel, pascal }: Names,
  where: { project: string; main: string },
): Promise<void> {
  const { main } = where;
  if ((await filesUnder(join(draft.root, await moduleFolder(draft.root, snake)))).length > 0) {
    throw new CliError(`The module "${snake}" exists already. Nothing was changed.`);
  }
  const root = await packageRoot(draft, where.project);
  const file = `${MODULES}/${kebab}/module.ts`;
  const constant = `${camel}Module`;
  await draft.create(
    `proto/${root}/${snake}/v1/${snake}.proto`,
    `syntax = "proto3";\n\npackage ${root}.${snake}.v1;\n\nservice ${pascal}Service {}\n`,
  );
  await draft.create(
    file,
    `import { defineModule } from "@tenon/core";

export const ${constant} = defineModule({
  name: "${snake}",
  handlers: [],
});
`,
  );
  await draft.edit(
    main,
    (source) =>
      addImport(
        addToList(source, { path: main, definer: "defineApp", property: "modules" }, constant),
        constant,
        importPath(main, file),
      ),
  );
}
