// Apollo's router asks for a trace with a header, and gets the `Trace` message of its usage reports in `extensions.ftv1`.
// Yoga's plugin for this wraps the resolvers of the schema itself, which would take every request off the direct path.
import { base64Encode, BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import {
  defaultFieldResolver,
  type ExecutionArgs,
  type ExecutionResult,
  extendSchema,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  isObjectType,
  parse,
  responsePathAsArray,
} from "graphql";
import { isAsyncIterable, type Plugin } from "graphql-yoga";

interface TraceNode {
  readonly children: Map<string | number, TraceNode>;
  readonly errors: string[];
  field?: { readonly info: GraphQLResolveInfo; readonly start: number; end: number };
}

export function asksForTrace({ headers }: Pick<Request, "headers">): boolean {
  return headers.get("apollo-federation-include-trace")?.toLowerCase() === "ftv1";
}

/** Runs an operation that asks for a trace on a copy of the schema, whose resolvers take their time. */
export function useTracing(): Plugin {
  const copies = new WeakMap<GraphQLSchema, GraphQLSchema>();
  // By the context, since the operations of a batch share their exchange.
  const traces = new WeakMap<object, Trace>();
  return {
    onExecute({ args: { contextValue }, executeFn, setExecuteFn }) {
      if (!contextValue.request || !asksForTrace(contextValue.request)) return;
      const trace = new Trace();
      setExecuteFn((args: ExecutionArgs) => {
        traces.set(args.contextValue as object, trace);
        if (!copies.has(args.schema)) copies.set(args.schema, timedCopy(args.schema, traces));
        return executeFn({ ...args, schema: copies.get(args.schema) });
      });
      return {
        onExecuteDone({ result, setResult }) {
          if (isAsyncIterable(result)) return;
          setResult({ ...result, extensions: { ...result.extensions, ftv1: trace.encode(result.errors) } });
        },
      };
    },
  };
}

function timedCopy(schema: GraphQLSchema, traces: WeakMap<object, Trace>): GraphQLSchema {
  // Extending a schema copies all of its types.
  const copy = extendSchema(schema, parse("directive @tenon__timed on SCHEMA"), { assumeValid: true });
  const types = Object.values(copy.getTypeMap()).filter(isObjectType).filter(({ name }) => !name.startsWith("__"));
  for (const field of types.flatMap((type) => Object.values(type.getFields()))) {
    const { resolve = defaultFieldResolver } = field;
    field.resolve = (parent, args, context, info) => {
      const run = (): unknown => resolve(parent, args, context, info);
      // The guard on aliases reads fields ahead, without a context.
      const trace = traces.get(context);
      return trace ? trace.time(info, run) : run();
    };
  }
  return copy;
}

class Trace {
  readonly #startedAt = Date.now();
  readonly #start = performance.now();
  readonly #root: TraceNode = { children: new Map(), errors: [] };

  time(info: GraphQLResolveInfo, resolve: () => unknown): unknown {
    const start = this.#nanoseconds();
    const field = this.#nodeAt(responsePathAsArray(info.path)).field = { info, start, end: start };
    const stop = (): void => void (field.end = this.#nanoseconds());
    const value = resolve();
    stop();
    const pending = [value].flat().filter((each) => each instanceof Promise);
    for (const each of pending) each.then(stop, stop);
    return value;
  }

  encode(errors: ExecutionResult["errors"] = []): string {
    // A trace goes to a third party, and a message may quote what a user sent. So it gets only the code.
    for (const { path, extensions: { code } } of errors) {
      this.#nodeAt(path ?? []).errors.push(typeof code === "string" ? code : "UNKNOWN");
    }
    const duration = this.#nanoseconds();
    const writer = new BinaryWriter();
    for (const [number, time] of [[3, this.#startedAt + Math.round(duration / 1e6)], [4, this.#startedAt]]) {
      writer.tag(number, WireType.LengthDelimited).fork()
        .tag(1, WireType.Varint).int64(Math.floor(time / 1000))
        .tag(2, WireType.Varint).int32(time % 1000 * 1e6)
        .join();
    }
    writer.tag(11, WireType.Varint).uint64(duration);
    writeNode(writer.tag(14, WireType.LengthDelimited), this.#root);
    // The weight: this trace stands for one execution.
    return base64Encode(writer.tag(31, WireType.Bit64).double(1).finish());
  }

  #nanoseconds(): number {
    return Math.round((performance.now() - this.#start) * 1e6);
  }

  #nodeAt(path: readonly (string | number)[]): TraceNode {
    let node = this.#root;
    for (const key of path) {
      if (!node.children.has(key)) node.children.set(key, { children: new Map(), errors: [] });
      node = node.children.get(key)!;
    }
    return node;
  }
}

function writeNode(writer: BinaryWriter, { field, errors, children }: TraceNode, key?: string | number): void {
  const text = (number: number, value: string): BinaryWriter =>
    writer.tag(number, WireType.LengthDelimited).string(value);
  writer.fork();
  if (typeof key === "string") text(1, key);
  if (typeof key === "number") writer.tag(2, WireType.Varint).uint32(key);
  if (field) {
    const { returnType, parentType, fieldName } = field.info;
    text(3, String(returnType)).tag(8, WireType.Varint).uint64(field.start).tag(9, WireType.Varint).uint64(field.end);
    text(13, parentType.name);
    if (fieldName !== key) text(14, fieldName);
  }
  for (const code of errors) {
    writer.tag(11, WireType.LengthDelimited).fork();
    text(1, code).join();
  }
  for (const [key, child] of children) writeNode(writer.tag(12, WireType.LengthDelimited), child, key);
  writer.join();
}
