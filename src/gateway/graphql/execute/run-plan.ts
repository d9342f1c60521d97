import { type ExecutionResult, type GraphQLError, locatedError } from "graphql";
import type { PlannedField, Shape } from "./plan.ts";
import type { BoundPlan } from "./planned-operation.ts";

/** Makes an object of the result. Plugins expect one without a prototype, but a plain one becomes JSON faster. */
type NewObject = () => Record<string, unknown>;

interface Path {
  readonly prev: Path | undefined;
  readonly key: string | number;
}

/** Executes a plan as the specification does. Its root fields can all be null, so it never rejects. */
export async function runPlan(
  { plan, args }: BoundPlan,
  context: unknown,
  newObject: NewObject,
): Promise<ExecutionResult> {
  const run = new Run(context, args, newObject);
  const { fields, serial } = plan;
  const data = newObject();
  if (serial || fields.length === 1) {
    for (let index = 0; index < fields.length; index++) {
      data[fields[index].key] = await run.field(fields[index], undefined, undefined);
    }
  } else {
    const values = await Promise.all(fields.map((field) => run.field(field, undefined, undefined)));
    fields.forEach(({ key }, index) => data[key] = values[index]);
  }
  return run.errors ? { errors: run.errors, data } : { data };
}

/** Each method gives a value, or a promise if something below it waits. An error for the parent is thrown. */
class Run {
  errors: GraphQLError[] | undefined;
  readonly #context: unknown;
  readonly #args: BoundPlan["args"];
  readonly #newObject: NewObject;
  /** Where an error has put a null. Errors that arrive later from below those places are not reported. */
  #nulled: Set<Path> | undefined;

  constructor(context: unknown, args: BoundPlan["args"], newObject: NewObject) {
    this.#context = context;
    this.#args = args;
    this.#newObject = newObject;
  }

  field(field: PlannedField, parent: unknown, prev: Path | undefined): unknown {
    let value: unknown;
    try {
      value = field.resolve(parent, field.argumentsAt < 0 ? undefined : this.#args[field.argumentsAt], this.#context);
      // Most fields end here, with no path made.
      if (field.shape.leaf && typeof value !== "object" && value !== undefined) {
        return field.shape.leaf.coerceOutputValue(value);
      }
    } catch (error) {
      return this.#fail(error, field, field.shape, { prev, key: field.key });
    }
    return this.#slot(value, field, field.shape, { prev, key: field.key });
  }

  /** Completes the value of a field or an item, and handles what goes wrong in it. */
  #slot(value: unknown, field: PlannedField, shape: Shape, path: Path): unknown {
    if (value instanceof Promise) {
      return value.then(
        (settled) => this.#slot(settled, field, shape, path),
        (error) => this.#fail(error, field, shape, path),
      );
    }
    try {
      const completed = this.#complete(value, field, shape, path);
      return completed instanceof Promise
        ? completed.catch((error) => this.#fail(error, field, shape, path))
        : completed;
    } catch (error) {
      return this.#fail(error, field, shape, path);
    }
  }

  #complete(value: unknown, field: PlannedField, shape: Shape, path: Path): unknown {
    if (value instanceof Error) throw value;
    if (value === null || value === undefined) {
      if (shape.nullable) return null;
      throw new Error(`Cannot return null for non-nullable field ${field.coordinate}.`);
    }
    if (shape.leaf) return shape.leaf.coerceOutputValue(value);
    // A generated resolver gives an array for a list.
    return shape.item
      ? this.#list(value as unknown[], field, shape.item, path)
      : this.#object(value, shape.fields!, path);
  }

  #list(items: readonly unknown[], field: PlannedField, shape: Shape, prev: Path): unknown {
    const list: unknown[] = [];
    let waits = false;
    try {
      for (let key = 0; key < items.length; key++) {
        const item = this.#slot(items[key], field, shape, { prev, key });
        waits ||= item instanceof Promise;
        list.push(item);
      }
    } catch (error) {
      return failAfter(list, error);
    }
    return waits ? Promise.all(list) : list;
  }

  #object(source: unknown, fields: readonly PlannedField[], path: Path): unknown {
    const object = this.#newObject();
    let waiting: Promise<unknown>[] | undefined;
    try {
      for (let index = 0; index < fields.length; index++) {
        const field = fields[index];
        const ready = field.constant ?? plainValue(field, source);
        if (ready !== undefined) {
          object[field.key] = ready;
          continue;
        }
        const value = object[field.key] = this.field(field, source, path);
        if (value instanceof Promise) {
          (waiting ??= []).push(value.then((settled) => void (object[field.key] = settled)));
        }
      }
    } catch (error) {
      return failAfter(waiting ?? [], error);
    }
    return waiting ? Promise.all(waiting).then(() => object) : object;
  }

  #fail(thrown: unknown, field: PlannedField, shape: Shape, path: Path): null {
    const keys: (string | number)[] = [];
    let late = false;
    for (let step: Path | undefined = path; step; step = step.prev) {
      keys.unshift(step.key);
      late ||= this.#nulled?.has(step) ?? false;
    }
    const error = locatedError(thrown, field.nodes, keys);
    if (!shape.nullable) throw error;
    if (!late) (this.errors ??= []).push(error);
    (this.#nulled ??= new Set()).add(path);
    return null;
  }
}

/** A field's value, if that is a property that GraphQL would answer with as it is. */
function plainValue({ property, plain }: PlannedField, source: unknown): unknown {
  if (property === undefined) return undefined;
  const value = (source as Record<string, unknown>)[property];
  if (typeof value === "string") return plain === "string" ? value : undefined;
  if (typeof value === "number") return plain === "integer" && (value | 0) === value ? value : undefined;
  return typeof value === "boolean" && plain === "boolean" ? value : undefined;
}

/** Throws `error` once the siblings that have started have ended, so that none of them rejects unheard. */
function failAfter(siblings: readonly unknown[], error: unknown): Promise<never> {
  if (!siblings.some((sibling) => sibling instanceof Promise)) throw error;
  return Promise.allSettled(siblings).then(() => Promise.reject(error));
}
