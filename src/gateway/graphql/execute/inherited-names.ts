import {
  getNamedType,
  type GraphQLSchema,
  type GraphQLType,
  isInputObjectType,
  type OperationDefinitionNode,
  typeFromAST,
} from "graphql";

export type Variables = Readonly<Record<string, unknown>> | null | undefined;

/** What the client sent for a variable, which is not what every object has under a name like `valueOf`. */
export function sentValue(variables: Variables, name: string): unknown {
  return variables && Object.hasOwn(variables, name) ? variables[name] : undefined;
}

// A memo of a pure function of the schema, so applications can share it.
const affected = new WeakMap<GraphQLSchema, boolean>();

/**
 * GraphQL takes an inherited `constructor` for the value of an input field of that name. This takes the prototype from
 * the input objects in `variables`, where the schema has such a field.
 */
export function disinherit(schema: GraphQLSchema, operation: OperationDefinitionNode, variables: Variables): void {
  if (!affected.has(schema)) {
    const inputs = Object.values(schema.getTypeMap()).filter(isInputObjectType);
    affected.set(schema, inputs.some((type) => Object.keys(type.getFields()).some((name) => name in Object.prototype)));
  }
  if (!affected.get(schema)) return;
  for (const { variable, type } of operation.variableDefinitions ?? []) {
    strip(sentValue(variables, variable.name.value), typeFromAST(schema, type));
  }
}

function strip(value: unknown, type: GraphQLType | undefined): void {
  const named = getNamedType(type);
  if (typeof value !== "object" || value === null || !isInputObjectType(named)) return;
  if (Array.isArray(value)) return value.forEach((item) => strip(item, named));
  const fields = named.getFields();
  for (const [name, inner] of Object.entries(value)) strip(inner, fields[name]?.type);
  Object.setPrototypeOf(value, null);
}
