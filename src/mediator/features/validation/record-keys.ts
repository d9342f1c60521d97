// Valibot's `record` silently drops three keys. In a Protobuf map they are data like any other.
import type * as v from "valibot";

const DROPPED = ["constructor", "prototype", "__proto__"];
/** Where a schema holds others. */
const PARTS = ["entries", "item", "items", "key", "value", "rest", "wrapped", "options", "pipe"];

type Dataset = { value?: unknown; typed?: boolean; issues?: v.GenericIssue[] };
type Run = (dataset: Dataset, config: unknown) => Dataset | Promise<Dataset>;
/** Valibot's own view of a schema, which its types hide. */
type Schema = Record<string, unknown> & { "~run": Run };

// Marks on schemas, so applications can share it.
const seen = new WeakSet<object>();

/** Makes each `record` inside a schema check and keep every key. It changes those schemas, once. */
export function keepAllKeys(part: unknown): void {
  if (typeof part !== "object" || part === null || seen.has(part)) return;
  seen.add(part);
  if (!("~run" in part)) return Object.values(part).forEach(keepAllKeys);
  const schema = part as Schema;
  for (const name of PARTS) keepAllKeys(schema[name]);
  // A pipe copies the properties of its first schema, and runs the original.
  if (schema.pipe) return;
  if (schema.type === "record") schema["~run"] = withDroppedKeys(schema, schema["~run"]);
  if (schema.type === "lazy") {
    const getter = schema.getter as (input: unknown) => unknown;
    const kept = (inner: unknown): unknown => inner instanceof Promise ? inner.then(kept) : (keepAllKeys(inner), inner);
    schema.getter = (input: unknown) => kept(getter(input));
  }
}

function withDroppedKeys(record: Schema, run: Run): Run {
  return function (this: Schema, dataset, config) {
    const input = Object(dataset.value) as Record<string, unknown>;
    const keys = DROPPED.filter((key) => Object.hasOwn(input, key));
    const others = run.call(this, dataset, config);
    if (keys.length === 0) return others;
    const runs = keys.flatMap((key) => [
      (record.key as Schema)["~run"]({ value: key }, config),
      (record.value as Schema)["~run"]({ value: input[key] }, config),
    ]);
    const join = ([whole, ...parts]: Dataset[]): Dataset => {
      keys.forEach((key, index) => addEntry(whole, input, key, parts[2 * index], parts[2 * index + 1]));
      return whole;
    };
    return record.async ? Promise.all([others, ...runs]).then(join) : join([others, ...runs] as Dataset[]);
  };
}

function addEntry(whole: Dataset, input: Record<string, unknown>, key: string, name: Dataset, item: Dataset): void {
  for (const [origin, { typed, issues = [] }] of [["key", name], ["value", item]] as const) {
    whole.typed &&= typed;
    const step = { type: "object", origin, input, key, value: input[key] } as const;
    for (const issue of issues) (whole.issues ??= []).push({ ...issue, path: [step, ...issue.path ?? []] });
  }
  const property = { value: item.value, enumerable: true, writable: true, configurable: true };
  if (name.typed) Object.defineProperty(whole.value, name.value as string, property);
}
