import { join } from "node:path";
import ts from "typescript";
import { inFormerOrder } from "./member-order.ts";

/** Values that users only pass on. Their members are Tenon's own business, and may change in any release. */
const OPAQUE = new Set([
  "Access",
  "Authenticator",
  "Behavior",
  "Consumer",
  "Dependency",
  "Entity",
  "EventHandler",
  "HttpRoute",
  "Join",
  "Listener",
  "Notification",
  "Operation",
  "Provision",
  "Reference",
  "ReplaceableBy",
  "Settings",
  "TypeOverride",
]);

const printer = ts.createPrinter({ removeComments: true });

/**
 * What each entry point exports, and then the declarations of those names and of every own type that they lead to.
 * `before` is the last such description.
 */
export function describeExports(root: string, entries: Readonly<Record<string, string>>, before: string): string {
  const source = join(root, "src");
  const program = ts.createProgram(Object.values(entries).map((path) => join(root, path)), {
    target: ts.ScriptTarget.ESNext,
    module: ts.ModuleKind.NodeNext,
    strict: true,
    allowImportingTsExtensions: true,
    noEmit: true,
    types: [],
  });
  const checker = program.getTypeChecker();
  const resolve = (symbol: ts.Symbol): ts.Symbol =>
    symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
  const reached = new Set<ts.Symbol>();

  const lists = Object.entries(entries).map(([name, path]) => {
    const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(join(root, path))!)!);
    for (const symbol of exported) reached.add(resolve(symbol));
    return `# Exports of ${name}\n\n${exported.map(({ name }) => name).sort().join("\n")}`;
  });

  const follow = (node: ts.Node): void => {
    const name = ts.isTypeReferenceNode(node)
      ? node.typeName
      : ts.isExpressionWithTypeArguments(node)
      ? node.expression
      : undefined;
    const found = name && checker.getSymbolAtLocation(name);
    const symbol = found && resolve(found);
    const own = symbol?.declarations?.[0].getSourceFile().fileName.startsWith(source);
    if (symbol && own && !(symbol.flags & ts.SymbolFlags.TypeParameter)) reached.add(symbol);
    ts.forEachChild(node, follow);
  };
  const print = (node: ts.Node): string => {
    follow(node);
    return printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile()).replace(/^export /, "");
  };
  const signature = ({ typeParameters, parameters, type }: ts.SignatureDeclaration): string => {
    const list = parameters.map((it) =>
      `${it.dotDotDotToken ? "..." : ""}${ts.isIdentifier(it.name) ? it.name.text : "_"}` +
      `${it.questionToken || it.initializer ? "?" : ""}: ${it.type ? print(it.type) : typeOf(it)}`
    );
    const generics = typeParameters ? `<${typeParameters.map(print).join(", ")}>` : "";
    return `${generics}(${list.join(", ")})${type ? `: ${print(type)}` : ""}`;
  };
  const typeOf = (node: ts.Node): string =>
    checker.typeToString(
      checker.getTypeAtLocation(node),
      undefined,
      ts.TypeFormatFlags.NoTruncation | ts.TypeFormatFlags.InTypeAlias,
    );
  const describe = (node: ts.Node, name: string): string => {
    if (ts.isFunctionDeclaration(node)) return `function ${name}${signature(node)};`;
    if (ts.isVariableDeclaration(node)) return `const ${name}: ${node.type ? print(node.type) : typeOf(node)};`;
    if (ts.isTypeAliasDeclaration(node) && node.type.getText().startsWith("typeof ")) {
      return `type ${name} = ${typeOf(node.type)};`;
    }
    if (!ts.isClassDeclaration(node)) return print(node);
    const members = node.members.flatMap((member) => {
      if (ts.isConstructorDeclaration(member)) {
        return member.parameters.filter((it) => ts.isParameterPropertyDeclaration(it, member))
          .map((it) => `    ${it.name.getText()}: ${typeOf(it)};\n`);
      }
      if (!member.name || ts.isPrivateIdentifier(member.name)) return [];
      const rest = ts.isMethodDeclaration(member) ? signature(member) : `: ${typeOf(member)}`;
      return [`    ${member.name.getText()}${rest};\n`];
    });
    return `class ${name} {\n${members.join("")}}`;
  };

  const declarations: [string, string][] = [];
  // The set grows while it is walked.
  for (const { name, declarations: nodes = [], flags } of reached) {
    const opaque = OPAQUE.has(name) && flags & (ts.SymbolFlags.Interface | ts.SymbolFlags.TypeAlias);
    const texts = opaque ? [`opaque type ${name};`] : nodes.map((node) => describe(node, name));
    const merged = flags & ts.SymbolFlags.Interface && !opaque;
    declarations.push([name, (merged ? inFormerOrder(name, texts.sort(), before) : texts).join("\n")]);
  }
  declarations.sort(([a, first], [b, second]) => `${a} ${first}` < `${b} ${second}` ? -1 : 1);
  return [...lists, "# Declarations", ...declarations.map(([, text]) => text)].join("\n\n");
}
