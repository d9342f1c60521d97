import type { DescFile, DescService } from "@bufbuild/protobuf";
import { join } from "node:path";
import { versionOfPackage } from "../../mediator/declare/versions.ts";
import { suggestion } from "../arguments.ts";
import { CliError } from "../cli-error.ts";
import type { Draft } from "../editing/draft.ts";
import { addToProto, type ProtoAddition } from "../editing/edit-proto.ts";
import { addImport, addToList, isIdentifier, usesName } from "../editing/edit-source.ts";
import { filesUnder, importPath } from "../files.ts";
import { MODULES } from "../project.ts";
import { compileProject } from "../protos/compile-protos.ts";
import { GENERATED } from "../protos/generate.ts";
import { type Names, toNames } from "./names.ts";

/** Names that the files which generators write import or declare themselves. */
const TAKEN =
  /^(command|query|stream|route|consumer|job|ok|fail|resource|authenticated|v|eq|and|gt|text|index|timestamp|assert|app|rows)$/;

export function generatedFile(file: DescFile): string {
  return `${GENERATED}/${file.name}_pb.ts`;
}

/** The module that a generator adds to, with the newest version of its contract. */
export class Target {
  private constructor(
    readonly draft: Draft,
    readonly names: Names,
    readonly folder: string,
    /** All of the project's own contracts. */
    readonly files: readonly DescFile[],
  ) {}

  static async open(draft: Draft, typed: string | undefined): Promise<Target> {
    const folders = (await filesUnder(join(draft.root, MODULES))).flatMap((path) =>
      /^([^/]+)\/module\.ts$/.exec(path)?.[1] ?? []
    );
    if (typed === undefined && folders.length !== 1) {
      throw new CliError(
        folders.length
          ? `Name the module too: ${folders.join(", ")}.`
          : 'There is no module yet. Run "tenon add module NAME".',
        2,
      );
    }
    const names = toNames(typed ?? folders[0]);
    const folder = folders.find((each) => toNames(each).snake === names.snake);
    if (!folder) throw new CliError(`There is no module "${typed}".${suggestion(names.kebab, folders)}`);
    const own = await filesUnder(join(draft.root, "proto"));
    const { files } = await compileProject(draft.root);
    return new Target(draft, names, `${MODULES}/${folder}`, files.filter(({ proto }) => own.includes(proto.name)));
  }

  get moduleFile(): string {
    return `${this.folder}/module.ts`;
  }

  /** The service in the newest package that is named for the module, such as `shop.catalog.v2`. */
  get service(): DescService {
    const version = ({ file }: DescService): number => versionOfPackage(file.proto.package);
    const [newest] = this.files.filter(({ proto }) => proto.package.split(".").at(-2) === this.names.snake)
      .flatMap((file) => file.services).sort((a, b) => version(b) - version(a));
    if (newest) return newest;
    throw new CliError(
      `No package in proto/ is named like APP.${this.names.snake}.v1 and has a service. Nothing was changed.`,
    );
  }

  /** An import of generated code, for a file in the module's folder. */
  importOf(name: string, file: DescFile = this.service.file): string {
    return `import { ${name} } from "${importPath(this.moduleFile, generatedFile(file))}";`;
  }

  /** Adds to the service's file. It refuses to add a name that the package has. */
  async addToContract(defines: readonly string[], addition: Omit<ProtoAddition, "service">): Promise<void> {
    const { service } = this;
    this.refuseTaken(defines);
    await this.draft.edit(
      `proto/${service.file.proto.name}`,
      (text) => addToProto(text, service.file, { ...addition, service }),
    );
  }

  refuseTaken(names: readonly string[]): void {
    const { service } = this;
    const siblings = this.files.filter(({ proto }) => proto.package === service.file.proto.package);
    const taken = [...service.methods, ...siblings.flatMap((file) => [...file.messages, ...file.enums])].find((
      { name },
    ) => names.includes(name));
    if (taken) throw new CliError(`${service.file.proto.package} has a ${taken.name} already. Nothing was changed.`);
  }

  /** `wanted`, with `suffix` after it if the language or the module has that name. */
  async constantFor(wanted: string, suffix: string): Promise<string> {
    const source = await this.draft.read(this.moduleFile);
    try {
      return isIdentifier(wanted) && !TAKEN.test(wanted) && !usesName(source, wanted) ? wanted : wanted + suffix;
    } catch (error) {
      if (!(error instanceof SyntaxError)) throw error;
      const cause = source.includes("\0") ? "Save it as UTF-8" : error.message;
      throw new CliError(`${this.moduleFile} is not valid TypeScript: ${cause}. Nothing was changed.`);
    }
  }

  /** Imports `name` from a file into the module's definition, and adds it to one of its lists. */
  register(property: "handlers" | "emits", name: string, file: string, element = name): Promise<void> {
    const path = this.moduleFile;
    return this.draft.edit(
      path,
      (source) =>
        addImport(
          addToList(source, { path, definer: "defineModule", property }, element),
          name,
          importPath(path, file),
        ),
    );
  }

  /** Writes a test of the module, which `body` fills. */
  async createTest(file: string, imports: string, body: (start: string) => string): Promise<void> {
    const name = /export const (\w+)[^=]*= defineModule\(/.exec(await this.draft.read(this.moduleFile))?.[1];
    const module = name ? `import { ${name} } from "./module.ts";` : 'import module from "./module.ts";';
    await this.draft.create(
      `${this.folder}/${file}.test.ts`,
      `${imports}\n${module}\n\n${body(`await using app = await testApp(${name ?? "module"});`)}`,
    );
  }
}
