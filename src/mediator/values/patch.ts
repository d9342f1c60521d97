import { invalid, ok, type Result, type Violation } from "./result.ts";

/** The changes that an update asks for. An absent field stays as it is, and a null one is cleared. */
export type Patch<T, Required extends keyof T, Nullable extends keyof T> =
  & { [K in Required]?: NonNullable<T[K]> }
  & { [K in Nullable]?: NonNullable<T[K]> | null };

/**
 * Reads a partial update. With a mask, the fields that it names change, and one that is named but not set is cleared.
 * Without one, the fields that are set change.
 */
export function readPatch<
  T extends object,
  Required extends keyof T & string,
  Nullable extends keyof T & string = never,
>(
  source: T,
  mask: { readonly paths: readonly string[] } | undefined,
  fields: { readonly required: readonly Required[]; readonly nullable?: readonly Nullable[] },
): Result<Patch<T, Required, Nullable>> {
  const { required, nullable = [] } = fields;
  const all: readonly (keyof T & string)[] = [...required, ...nullable];
  const named = mask?.paths.map((path) => path.split(".")[0].replace(/_(.)/g, (_, letter) => letter.toUpperCase())) ??
    [];
  const violations: Violation[] =
    named.some((name) => name !== "*" && !Object.hasOwn(source, name) && !all.some((field) => field === name))
      ? [{ path: "updateMask", code: "FIELD_MASK", message: `must name only ${all.join(", ")}` }]
      : [];
  const patch: Record<string, unknown> = {};
  for (const name of all) {
    const value = source[name];
    if (named.length === 0 ? value === undefined : !named.includes(name) && !named.includes("*")) continue;
    if (value === undefined && required.some((field) => field === name)) {
      violations.push({ path: name, code: "REQUIRED", message: "cannot be cleared" });
    }
    patch[name] = value ?? null;
  }
  // It has only the listed fields, and null only where that is allowed.
  return violations.length > 0 ? invalid(violations) : ok(patch as Patch<T, Required, Nullable>);
}
