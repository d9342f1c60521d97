import { type CelEnv, celEnv, isCelError, parse, plan } from "@bufbuild/cel";
import { strings } from "@bufbuild/cel/ext";
import { create, type DescMessage, type Registry } from "@bufbuild/protobuf";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import type { Place } from "./places.ts";

type Expr = NonNullable<ReturnType<typeof parse>["expr"]>;

/** What is known of a value: the message that it is, or that its items are. */
type Shape = { readonly message?: DescMessage; readonly items?: DescMessage };
type Scope = ReadonlyMap<string, Shape>;

/** The functions that protovalidate adds to CEL, or adds overloads to. */
const ADDED = /\b(is(Nan|Inf|Hostname|HostAndPort|Email|Ip|IpPrefix|Uri|UriRef)|unique|getField)\b/;
const OVERLOADED = /'(contains|startsWith|endsWith)' applied to 'bytes/;
const NAMES = "now rule rules strings google int uint double bool string bytes list map type null_type".split(" ");

/** Finds what it can of the faults of CEL expressions. The library has no type checker. */
export class ExpressionChecker {
  readonly #env: CelEnv;
  readonly #globals: Scope;

  constructor(registry: Registry) {
    this.#env = celEnv({ registry, funcs: strings });
    const packages = [...registry].map(({ typeName }) => typeName.split(".")[0]);
    this.#globals = new Map([...NAMES, ...packages].map((name) => [name, {}]));
  }

  faultsOf(expression: string, place: Place): string[] {
    const faults: string[] = [];
    try {
      const parsed = parse(expression);
      this.#visit(parsed.expr, new Map(this.#globals).set("this", shapeOf(place)), faults);
      if (faults.length === 0) faults.push(...this.#trial(parsed, place));
    } catch (error) {
      faults.push((error as Error).message);
    }
    return faults.map((fault) => `${fault}, in ${JSON.stringify(expression)}`);
  }

  faultsOfPattern(pattern: string): string[] {
    const result = plan(this.#env, parse("''.matches(pattern)"))({ pattern });
    return isCelError(result) ? [`the pattern ${JSON.stringify(pattern)} is no RE2 (${result.message})`] : [];
  }

  /** Wrong types show on an empty value too. */
  #trial(parsed: ReturnType<typeof parse>, { on, each }: Place): string[] {
    if (each) return [];
    const parent = create(on.kind === "field" ? on.parent : on);
    const value = on.kind === "field" ? plan(this.#env, parse(`parent.${on.name}`))({ parent }) : parent;
    if (isCelError(value) || value === null) return [];
    const result = plan(this.#env, parsed)({ this: value, now: timestampNow() });
    if (!isCelError(result)) {
      return /boolean|string/.test(typeof result) ? [] : ["it gives neither a bool nor a string"];
    }
    return /no matching overload(?!.*null)/.test(result.message) && !OVERLOADED.test(result.message)
      ? [result.message]
      : [];
  }

  #visit(expr: Expr | undefined, scope: Scope, faults: string[]): Shape {
    const visit = (inner: Expr | undefined, within = scope): Shape => this.#visit(inner, within, faults);
    const node = expr?.exprKind;
    switch (node?.case) {
      case "identExpr":
        if (!scope.has(node.value.name.replace(/^\./, ""))) faults.push(`there is no variable ${node.value.name}`);
        return scope.get(node.value.name) ?? {};
      case "selectExpr": {
        const { message } = visit(node.value.operand);
        const on = message?.fields.find(({ name }) => name === node.value.field);
        if (message && !on) faults.push(`${message.typeName} has no field ${node.value.field}`);
        return on ? shapeOf({ on }) : {};
      }
      case "callExpr": {
        const { function: name, target, args } = node.value;
        for (const each of [target, ...args]) visit(each);
        const known = /^\W|^_/.test(name) || ADDED.test(name) || this.#env.funcs.find(name) ||
          this.#env.funcs.find(`strings.${name}`);
        if (!known) faults.push(`there is no function ${name}`);
        const last = args.at(-1)?.exprKind;
        if (name === "matches" && last?.case === "constExpr") {
          faults.push(...this.faultsOfPattern(String(last.value.constantKind.value)));
        }
        return {};
      }
      case "comprehensionExpr": {
        const { iterRange, iterVar, accuVar, loopStep } = node.value;
        visit(loopStep, new Map(scope).set(iterVar, { message: visit(iterRange).items }).set(accuVar, {}));
        return {};
      }
      case "listExpr":
        for (const element of node.value.elements) visit(element);
    }
    return {};
  }
}

function shapeOf({ on, each }: Pick<Place, "on" | "each">): Shape {
  if (on.kind === "message") return { message: on };
  // CEL sees well-known types as values of its own.
  const message = on.message?.typeName.startsWith("google.protobuf.") ? undefined : on.message;
  if (on.fieldKind === "message" || each === "item") return { message };
  return on.fieldKind === "list" ? { items: message } : {};
}
