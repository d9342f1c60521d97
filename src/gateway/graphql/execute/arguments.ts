import {
  coerceInputLiteral,
  coerceInputValue,
  type FieldNode,
  getArgumentValues,
  getVariableValues,
  type GraphQLField,
  type GraphQLInputType,
  type GraphQLSchema,
  isNonNullType,
  Kind,
  type OperationDefinitionNode,
  typeFromAST,
  type ValueNode,
} from "graphql";
import { disinherit, sentValue, type Variables } from "./inherited-names.ts";

export type Values = Readonly<Record<string, unknown>>;

/** The variables of one request, coerced. */
export interface Bound {
  readonly sent: Variables;
  /** In the order of their definitions. */
  readonly values: readonly unknown[];
  /** The same in GraphQL's own form, once a field has needed that. */
  general?: ReturnType<typeof getVariableValues>;
}

/** Gives the arguments of one field. @throws GraphQLError */
export type ArgumentReader = (bound: Bound) => Values;

interface Variable {
  readonly name: string;
  readonly type: GraphQLInputType;
  readonly defaultValue: ValueNode | undefined;
}

/** Coerces an operation's variables and arguments by GraphQL's own rules, with the types looked up once. */
export class Binder {
  readonly #schema: GraphQLSchema;
  readonly #operation: OperationDefinitionNode;
  readonly #variables: readonly Variable[];

  constructor(schema: GraphQLSchema, operation: OperationDefinitionNode) {
    this.#schema = schema;
    this.#operation = operation;
    this.#variables = (operation.variableDefinitions ?? []).map(({ variable, type, defaultValue }) => (
      { name: variable.name.value, type: typeFromAST(schema, type) as GraphQLInputType, defaultValue }
    ));
  }

  /** Where a variable is in `Bound.values`. */
  indexOf(name: string): number {
    return this.#variables.findIndex((variable) => variable.name === name);
  }

  /** Gives nothing if any variable is wrong. */
  bind(sent: Variables): Bound | undefined {
    disinherit(this.#schema, this.#operation, sent);
    const values: unknown[] = [];
    for (const { name, type, defaultValue } of this.#variables) {
      const given = sentValue(sent, name);
      const value = given !== undefined
        ? coerceInputValue(given, type)
        : defaultValue && coerceInputLiteral(defaultValue, type);
      if (value === undefined && (given !== undefined || defaultValue || isNonNullType(type))) return undefined;
      values.push(value);
    }
    return { sent, values };
  }

  /** An argument that is a variable or a plain literal is copied. GraphQL reads the fields that have any other. */
  readerOf(field: GraphQLField, node: FieldNode): ArgumentReader {
    const general: ArgumentReader = (bound) => {
      bound.general ??= getVariableValues(this.#schema, this.#operation.variableDefinitions ?? [], bound.sent ?? {});
      return getArgumentValues(field, node, bound.general.variableValues);
    };
    const sources: { name: string; index: number; literal: unknown; required: boolean }[] = [];
    for (const { name, type, default: fallback, defaultValue } of field.args) {
      const given = node.arguments?.find((argument) => argument.name.value === name)?.value;
      const required = isNonNullType(type);
      if (fallback !== undefined || defaultValue !== undefined || (required && !given)) return general;
      if (given?.kind === Kind.VARIABLE) {
        sources.push({ name, index: this.indexOf(given.name.value), literal: undefined, required });
      } else if (given) {
        const literal = given.kind === Kind.OBJECT || given.kind === Kind.LIST
          ? undefined
          : coerceInputLiteral(given, type);
        // Requests must not share an object.
        if (literal === undefined || typeof literal === "object") return general;
        sources.push({ name, index: -1, literal, required });
      }
    }
    return (bound) => {
      const args: Record<string, unknown> = {};
      for (const { name, index, literal, required } of sources) {
        const value = index < 0 ? literal : bound.values[index];
        if (required && (value === undefined || value === null)) return general(bound);
        if (value !== undefined) args[name] = value;
      }
      return args;
    };
  }
}
