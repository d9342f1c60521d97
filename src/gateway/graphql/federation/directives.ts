import {
  type ConstDirectiveNode,
  type DefinitionNode,
  type DirectiveDefinitionNode,
  GraphQLError,
  Kind,
  parse,
  type ScalarTypeDefinitionNode,
} from "graphql";

/** Federation's directives, by the minor version that brought each. 2.3 is the oldest that a subgraph here links to. */
const BY_VERSION: Readonly<Record<number, string>> = {
  3: `
    directive @key(fields: String!, resolvable: Boolean) repeatable on OBJECT | INTERFACE
    directive @shareable repeatable on OBJECT | FIELD_DEFINITION
    directive @external(reason: String) on OBJECT | FIELD_DEFINITION
    directive @requires(fields: String!) on FIELD_DEFINITION
    directive @provides(fields: String!) on FIELD_DEFINITION
    directive @override(from: String!, label: String) on FIELD_DEFINITION
    directive @extends on OBJECT | INTERFACE
    directive @interfaceObject on OBJECT
    directive @composeDirective(name: String!) repeatable on SCHEMA
    directive @inaccessible on OBJECT | INTERFACE | UNION | SCALAR | ENUM | ENUM_VALUE | INPUT_OBJECT
      | FIELD_DEFINITION | INPUT_FIELD_DEFINITION | ARGUMENT_DEFINITION
    directive @tag(name: String!) repeatable on SCHEMA | OBJECT | INTERFACE | UNION | SCALAR | ENUM | ENUM_VALUE
      | INPUT_OBJECT | FIELD_DEFINITION | INPUT_FIELD_DEFINITION | ARGUMENT_DEFINITION`,
  5: `
    directive @authenticated on OBJECT | INTERFACE | SCALAR | ENUM | FIELD_DEFINITION
    directive @requiresScopes(scopes: [[String!]!]!) on OBJECT | INTERFACE | SCALAR | ENUM | FIELD_DEFINITION`,
  6: `directive @policy(policies: [[String!]!]!) on OBJECT | INTERFACE | SCALAR | ENUM | FIELD_DEFINITION`,
  8: `
    directive @context(name: String!) repeatable on OBJECT | INTERFACE | UNION
    directive @fromContext(field: String) on ARGUMENT_DEFINITION`,
  9: `
    directive @cost(weight: Int!) on OBJECT | SCALAR | ENUM | FIELD_DEFINITION | INPUT_FIELD_DEFINITION
      | ARGUMENT_DEFINITION
    directive @listSize(assumedSize: Int, slicingArguments: [String!], sizedFields: [String!],
      requireOneSlicingArgument: Boolean) on FIELD_DEFINITION`,
};
const LINK = "directive @link(url: String!, as: String, for: String, import: [String]) repeatable on SCHEMA";
const OLDEST = 3;
const WITH_SUBSCRIPTIONS = 4;
const WITH_OVERRIDE_LABELS = 7;

function definitionsIn(text: string): DirectiveDefinitionNode[] {
  return parse(text, { noLocation: true }).definitions.filter((node) => node.kind === Kind.DIRECTIVE_DEFINITION);
}

/** What composition defines for a subgraph. These serve only to check one, and are not printed. */
export function impliedDefinitions(): DefinitionNode[] {
  return [LINK, ...Object.values(BY_VERSION)].flatMap(definitionsIn);
}

/** The `@link` to the oldest version of federation that has all of `used`, so that the most routers can run it. */
export function linkFor(used: readonly ConstDirectiveNode[], { subscriptions }: { subscriptions: boolean }): string {
  const names = new Set(["key", "shareable", ...used.map(({ name }) => name.value)]);
  const imported = Object.entries(BY_VERSION).flatMap(([minor, text]) =>
    definitionsIn(text).map(({ name }) => ({ name: name.value, minor: Number(minor) }))
  ).filter(({ name }) => names.has(name));
  const labels = used.some((node) => node.name.value === "override" && argumentOf(node, "label") !== undefined);
  const minor = Math.max(
    subscriptions ? WITH_SUBSCRIPTIONS : OLDEST,
    labels ? WITH_OVERRIDE_LABELS : OLDEST,
    ...imported.map(({ minor }) => minor),
  );
  const list = imported.map(({ name }) => `"@${name}"`).join(", ");
  return `extend schema @link(url: "https://specs.apollo.dev/federation/v2.${minor}", import: [${list}])`;
}

/** Reads a text such as `@tag(name: "public") @shareable`. A text in return says what is wrong. */
export function parseDirectives(text: unknown): readonly ConstDirectiveNode[] | string {
  const expected = 'Write directives as in a schema, such as "@shareable".';
  if (typeof text !== "string") return expected;
  try {
    const { definitions } = parse(`scalar _ ${text}`, { noLocation: true });
    const { directives = [] } = definitions[0] as ScalarTypeDefinitionNode;
    return definitions.length === 1 && directives.length > 0 ? directives : expected;
  } catch (error) {
    if (!(error instanceof GraphQLError)) throw error;
    return `${error.message} ${expected}`;
  }
}

/** The value of an argument that is a text or a boolean. */
export function argumentOf(directive: ConstDirectiveNode, name: string): string | boolean | undefined {
  const node = directive.arguments?.find((argument) => argument.name.value === name)?.value;
  return node?.kind === Kind.STRING || node?.kind === Kind.BOOLEAN ? node.value : undefined;
}
