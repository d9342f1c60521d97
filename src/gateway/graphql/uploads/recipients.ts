// Which operations a request's files would reach. It is known from the query alone, before any file is read.
import {
  type ASTNode,
  type DocumentNode,
  getNamedType,
  type GraphQLSchema,
  type GraphQLType,
  isInputObjectType,
  isScalarType,
  Kind,
  type OperationDefinitionNode,
  type SelectionSetNode,
  typeFromAST,
  type ValueNode,
  visit,
} from "graphql";
import type { Place } from "./file-map.ts";
import { notAllowed, quoted } from "./refusals.ts";
import type { UploadedFile } from "./uploaded-file.ts";

/** A root field that gets files, under all of its aliases together. */
export interface Recipient {
  readonly name: string;
  readonly maxBytes: number;
  /** How often it gets each file. Each time is a copy, so each counts. */
  readonly copies: Map<UploadedFile, number>;
}

export interface ValidOperation {
  readonly schema: GraphQLSchema;
  readonly document: DocumentNode;
  readonly operation: OperationDefinitionNode;
}

/** @throws FailureError if a file would reach anything but `Bytes` in a field that allows uploads. */
export function recipientsOf(valid: ValidOperation, places: readonly Place[]): Recipient[] {
  const { schema, document, operation } = valid;
  for (const place of places) checkType(valid, place);
  const byVariable = Map.groupBy(places, ({ variable }) => variable);
  const fragments = new Map(
    document.definitions.flatMap((node) => node.kind === Kind.FRAGMENT_DEFINITION ? [[node.name.value, node]] : []),
  );
  const root = schema.getRootType(operation.operation);
  const recipients = new Map<string, Recipient>();

  const searched = new Set<string>();
  const refuseFilesIn = (node: ASTNode): void =>
    void visit(node, {
      Variable({ name }) {
        if (!byVariable.has(name.value)) return;
        throw notAllowed(`$${name.value} holds a file, which only the Bytes in a root field's arguments can take`);
      },
      FragmentSpread({ name: { value } }) {
        if (!searched.has(value)) refuseFilesIn((searched.add(value), fragments.get(value)!));
      },
    });

  const give = (name: string, node: ValueNode, type: GraphQLType | undefined): void => {
    const named = getNamedType(type);
    if (node.kind === Kind.LIST) return node.values.forEach((item) => give(name, item, named));
    if (node.kind === Kind.OBJECT && isInputObjectType(named)) {
      return node.fields.forEach((field) => give(name, field.value, named.getFields()[field.name.value].type));
    }
    const given = node.kind === Kind.VARIABLE && byVariable.get(node.name.value);
    // Validation lets any variable stand inside the literal of a scalar, such as JSON.
    if (!given || !(isBytes(named) || isInputObjectType(named))) return refuseFilesIn(node);
    const maxBytes = root?.getFields()[name]?.extensions.maxUploadBytes as number | undefined;
    if (!maxBytes) throw notAllowed(`${name} takes no upload. Send its bytes in base64, as JSON.`);
    const { copies } = recipients.get(name) ?? recipients.set(name, { name, maxBytes, copies: new Map() }).get(name)!;
    for (const { file } of given) copies.set(file, (copies.get(file) ?? 0) + 1);
  };

  const [keys, spread] = [new Set<string>(), new Set<string>()];
  const collect = ({ selections }: SelectionSetNode): void => {
    for (const node of selections) {
      node.directives?.forEach(refuseFilesIn);
      if (node.kind === Kind.INLINE_FRAGMENT) collect(node.selectionSet);
      else if (node.kind === Kind.FRAGMENT_SPREAD) {
        const { value } = node.name;
        if (!spread.has(value)) collect((spread.add(value), fragments.get(value)!).selectionSet);
      } else {
        if (node.selectionSet) refuseFilesIn(node.selectionSet);
        // Fields with one key have the same arguments, and run once.
        const [key, name] = [(node.alias ?? node.name).value, node.name.value];
        if (keys.has(key)) continue;
        keys.add(key);
        const definitions = root && schema.getField(root, name)?.args;
        for (const { name: { value: argument }, value } of node.arguments ?? []) {
          give(name, value, definitions?.find((each) => each.name === argument)?.type);
        }
      }
    }
  };
  operation.directives?.forEach(refuseFilesIn);
  collect(operation.selectionSet);
  return [...recipients.values()];
}

function checkType({ schema, operation }: ValidOperation, { path, variable, fields }: Place): void {
  const definition = operation.variableDefinitions?.find((each) => each.variable.name.value === variable);
  let type = getNamedType(definition && typeFromAST(schema, definition.type));
  for (const field of fields) type = isInputObjectType(type) ? getNamedType(type.getFields()[field]?.type) : undefined;
  if (isBytes(type)) return;
  const found = type ? `has the type ${type.name}` : "is no variable or input field of the operation";
  throw notAllowed(`A file can only stand for Bytes, and ${quoted(path)} ${found}`);
}

function isBytes(type: GraphQLType | undefined): boolean {
  return isScalarType(type) && type.name === "Bytes";
}
