import type { DescFile, DescService } from "@bufbuild/protobuf";

// Places come from the compiler's source information. A path is the field numbers and indexes of `descriptor.proto`.
const [PACKAGE, IMPORT, SERVICE] = [2, 3, 6];

/** The line, from 0, on which an element ends. */
function lastLine(file: DescFile, path: readonly number[]): number | undefined {
  const span = file.proto.sourceCodeInfo?.location.find((location) => location.path.join() === path.join())?.span;
  return span && (span.length === 4 ? span[2] : span[0]);
}

export interface ProtoAddition {
  readonly service?: DescService;
  /** Lines for the service's body. */
  readonly methods?: string;
  /** Definitions for the end of the file. */
  readonly messages: string;
  readonly imports?: readonly string[];
}

/** Adds to the text of `file`, which must not have changed since it was compiled. */
export function addToProto(
  text: string,
  file: DescFile,
  { service, methods, messages, imports = [] }: ProtoAddition,
): string {
  const lines = text.split("\n");
  if (service && methods) {
    const at = lastLine(file, [SERVICE, file.services.indexOf(service)])!;
    const brace = lines[at].replace(/\/\/.*/, "").lastIndexOf("}");
    const before = lines[at].slice(0, brace).trimEnd();
    lines[at] = `${before ? `${before}\n` : ""}${methods}\n${lines[at].slice(brace)}`;
  }
  const missing = imports.filter((path) => !file.proto.dependency.includes(path)).map((path) => `import "${path}";`);
  if (missing.length > 0) {
    const lastImport = lastLine(file, [IMPORT, file.proto.dependency.length - 1]);
    lines.splice(
      (lastImport ?? lastLine(file, [PACKAGE])!) + 1,
      0,
      ...lastImport === undefined ? [""] : [],
      ...missing,
    );
  }
  return `${lines.join("\n").trimEnd()}\n\n${messages.trim()}\n`;
}
