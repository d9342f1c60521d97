import { join } from "node:path";
import { parseVersion } from "../../gateway/contracts/api-versions.ts";
import type { Operation } from "../../mediator/declare/operation.ts";
import { versionOfPackage } from "../../mediator/declare/versions.ts";
import { CliError } from "../cli-error.ts";
import { filesUnder, importPath } from "../files.ts";
import { loadApplication, MAIN } from "../load-application.ts";
import { exportsUnder } from "../project.ts";
import { generate } from "../protos/generate.ts";
import { warn } from "../terminal.ts";
import { generatedFile, type Target } from "./target.ts";
import { carryTypeOptions, notCarried } from "./type-options.ts";

/** Copies the service's files to the next version, moves the handlers there, and serves the old version through them. */
export async function addVersion(target: Target, project: string, typed: string | undefined): Promise<void> {
  const { draft, folder, service } = target;
  const { name, package: oldPackage } = service.file.proto;
  const old = versionOfPackage(oldPackage);
  const version = typed === undefined ? old + 1 : parseVersion(typed);
  if (!version || version <= old) {
    throw new CliError(`The newest version of "${target.names.snake}" is ${old}. Name a higher one, or none.`, 2);
  }
  const newPackage = oldPackage.replace(/[^.]+$/, `v${version}`);
  const moved = (path: string): string => path.replace(/[^/]+(?=\/[^/]+$)/, `v${version}`);
  const copied = new Set([service.file]);
  // The set grows while it is walked.
  for (const { dependencies } of copied) {
    for (const file of dependencies) if (file.proto.package === oldPackage) copied.add(file);
  }
  const paths = [...copied].map((file) => file.proto.name);
  if ([...copied].flatMap((file) => file.services).length > 1 || paths.some((path) => path.endsWith("/events.proto"))) {
    throw new CliError(
      `proto/${name} brings several services, or its package's events, with it. Copy that package by hand.`,
    );
  }

  for (const path of paths) {
    const text = (await draft.read(`proto/${path}`)).replaceAll(oldPackage, newPackage);
    await draft.create(`proto/${moved(path)}`, paths.reduce((text, each) => text.replaceAll(each, moved(each)), text));
  }

  // From the project, since the draft's files are about to change, and a file can be loaded only once.
  const operations = (await exportsUnder(project, folder)).filter(({ value }) =>
    (value as Operation | null)?.method?.parent?.typeName === service.typeName
  );
  const missing = service.methods.find((method) =>
    !operations.some(({ value }) => (value as Operation).method.name === method.name)
  );
  if (missing) {
    throw new CliError(`No file in ${folder} exports the handler of ${missing.name}. Export it. Nothing was changed.`);
  }

  const imports = [...copied].map((file) => generatedFile(file).replace(/^src\//, ""));
  const moveImports = (source: string): string =>
    imports.reduce((source, each) => source.replaceAll(each, moved(each)), source);
  const movedSources = new Set<string>();
  for (const file of await filesUnder(join(draft.root, folder))) {
    // Older adapters describe the versions that they were written for.
    if (!file.endsWith(".ts") || /^(version-\d+|module)\.ts$/.test(file)) continue;
    const source = await draft.read(`${folder}/${file}`);
    if (moveImports(source) === source) continue;
    await draft.edit(`${folder}/${file}`, moveImports);
    movedSources.add(`${folder}/${file}`);
  }
  const pairs = [...copied].map(generatedFile).map((file) => [file, moved(file)] as const);
  await carryTypeOptions(
    draft,
    (file) =>
      movedSources.has(file)
        ? { files: new Map(pairs.map(([from, to]) => [to, from])), version: old }
        : { files: new Map(pairs), version },
  );

  const file = `${folder}/version-${old}.ts`;
  const handlerImports = [...Map.groupBy(operations, (each) => each.file)].map(([from, same]) =>
    `import { ${same.map((each) => each.name).join(", ")} } from "${importPath(file, from)}";`
  );
  await draft.create(
    file,
    `// Version ${old}, served by the handlers of a newer one. Where their messages come to differ, give \`request\` and \`response\`.
import { ${operations.length > 0 ? "adapt, " : ""}type Operation } from "@tenon/core";
${operations.length > 0 ? target.importOf(service.name) : ""}
${handlerImports.join("\n")}

export const version${old}: readonly Operation[] = [
${
      operations.map((each) =>
        `adapt(${service.name}.method.${(each.value as Operation).method.localName}, { to: ${each.name} }),`
      ).join("\n")
    }
];
`,
  );
  await target.register("handlers", `version${old}`, file, `...version${old}`);
  await generate(draft.root);

  const names = new Set([...copied].flatMap(({ messages, enums }) => [...messages, ...enums]).map(({ name }) => name));
  const application = await loadApplication(join(draft.root, MAIN), MAIN);
  const lost = notCarried(application, [oldPackage, newPackage], names);
  if (lost.length > 0) {
    throw new CliError(
      `${lost.join(", and ")}. Declare each as a call that names its type, in a list or a constant, so that it can ` +
        "be copied. Nothing was changed.",
    );
  }
  if ([application, ...application.modules].some(({ graphql }) => graphql?.extend)) {
    warn(`What graphql.extend adds to a type of ${oldPackage} is not copied. Add it by hand for ${newPackage}.`);
  }
}
