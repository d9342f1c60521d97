import type { DescMessage } from "@bufbuild/protobuf";
import {
  getNamedType,
  getNullableType,
  type GraphQLField,
  type GraphQLInputType,
  type GraphQLNamedType,
  type GraphQLSchema,
  isEnumType,
  isInputObjectType,
  isLeafType,
  isListType,
  isNonNullType,
  isObjectType,
  parse,
  print,
} from "graphql";
import {
  accepts,
  exampleList,
  exampleNumber,
  exampleText,
  LEFT_OUT,
  type Rule,
  ruleOfField,
} from "./example-values.ts";

interface Input {
  readonly name: string;
  readonly type: GraphQLInputType;
}

/** What GraphQL's types do not say of a value: its validator, and the message that has its oneofs. */
interface Guide {
  readonly rule: Rule | undefined;
  readonly message: DescMessage | undefined;
}

const SCALARS: readonly (readonly [RegExp, (name: string, rule: Rule | undefined) => unknown])[] = [
  [/^(String|ID)$/, exampleText],
  [/^Boolean$/, (_name, rule) => accepts(rule, true)],
  [/^(U?Int|Float)(32)?$/, (name, rule) => name === "first" ? 10 : exampleNumber(rule)],
  [/Int(64)?$/, (_name, rule) => String(exampleNumber(rule))],
  [/^(DateTime|Timestamp)$/, () => "2030-01-31T12:00:00Z"],
  [/^Duration$/, () => "60s"],
  [/^(Bytes|Base64)$/, () => btoa("Example")],
];
const MAX_DEPTH = 3;

/** A document that calls a root field, such as `Query.product`, with values that the request's validator accepts. */
export function graphqlExample(schema: GraphQLSchema, path: string, request: Guide): string | undefined {
  const [rootName, name] = path.split(".");
  const root = schema.getType(rootName);
  const field = isObjectType(root) ? root.getFields()[name] : undefined;
  if (!field) return undefined;
  const isFilter = ({ name, type }: Input): boolean => {
    const own = ruleOfField(request.rule, name);
    return !isNonNullType(type) && own !== undefined && accepts(own, "");
  };
  const args = rootName === "Mutation"
    ? field.args.map((arg) => `${arg.name}: ${literal(arg, request, []) ?? "{}"}`)
    : assignments(field.args.filter((arg) => !isFilter(arg)), request, []);
  const call = args.length > 0 ? `${name}(${args.join(", ")})` : name;
  return print(parse(`${rootName.toLowerCase()} { ${call} ${selection(getNamedType(field.type), [])} }`));
}

function assignments(inputs: readonly Input[], { rule, message }: Guide, outer: readonly GraphQLNamedType[]): string[] {
  return inputs.flatMap((input) => {
    const field = message?.fields.find(({ localName }) => localName === input.name);
    const optional = !isNonNullType(input.type);
    const unwanted = LEFT_OUT.test(input.name) || outer.includes(getNamedType(input.type)) ||
      field?.fieldKind === "map" || (field?.oneof && field.oneof.fields[0] !== field);
    if (optional && unwanted) return [];
    const value = literal(input, { rule: ruleOfField(rule, input.name), message: field?.message }, outer);
    return value === undefined && optional ? [] : [`${input.name}: ${value ?? "{}"}`];
  });
}

function literal({ name, type: full }: Input, guide: Guide, outer: readonly GraphQLNamedType[]): string | undefined {
  const type = getNullableType(full);
  if (isListType(type)) {
    const items = exampleList(guide.rule, (rule) => literal({ name, type: type.ofType }, { ...guide, rule }, outer));
    return items[0] === undefined ? undefined : `[${items.join(", ")}]`;
  }
  if (isEnumType(type)) {
    return (type.getValues().find((value) => !/UNSPECIFIED$/.test(value.name)) ?? type.getValues()[0]).name;
  }
  if (!isInputObjectType(type)) {
    return JSON.stringify(SCALARS.find(([names]) => names.test(type.name))?.[1](name, guide.rule));
  }
  if (outer.length > MAX_DEPTH) return undefined;
  return `{ ${assignments(Object.values(type.getFields()), guide, [...outer, type]).join(", ")} }`;
}

function selection(type: GraphQLNamedType, outer: readonly GraphQLNamedType[]): string {
  if (isLeafType(type)) return "";
  const fields = isObjectType(type) ? type.getFields() : {};
  const shows = ({ name, type: own, args, deprecationReason }: GraphQLField<unknown, unknown>): boolean => {
    const named = getNamedType(own);
    // A field with arguments is a call of its own, which the example's caller may not be allowed.
    if (deprecationReason || args.length > 0 || (name === "edges" && "nodes" in fields)) return false;
    return isLeafType(named) || (outer.length < MAX_DEPTH - 1 && named !== type && !outer.includes(named));
  };
  const chosen = Object.values(fields).filter(shows)
    .map((field) => `${field.name} ${selection(getNamedType(field.type), [...outer, type])}`);
  return `{ ${chosen.join(" ") || "__typename"} }`;
}
