import { fail, FailureError } from "../../../mediator/values/result.ts";
import { isRecord } from "../serve/read-params.ts";
import { broken, quoted } from "./refusals.ts";
import { UploadedFile } from "./uploaded-file.ts";

/** One of the places that `map` gives a file. */
export interface Place {
  readonly file: UploadedFile;
  /** As the client wrote it, such as `variables.input.images.0`. */
  readonly path: string;
  readonly variable: string;
  /** The names of the fields below the variable, without the indexes of lists. */
  readonly fields: readonly string[];
}

export interface FileMap {
  /** By the name of their part. */
  readonly files: ReadonlyMap<string, UploadedFile>;
  readonly places: readonly Place[];
}

type Values = Record<string, unknown>;

export const MAX_PLACES = 1000;

const TOO_MANY = fail("RESOURCE_EXHAUSTED", "TOO_MANY_VALUES", `The map has more than ${MAX_PLACES} files or paths`);

/** Puts a stand-in for each file of `map` into `variables`. @throws FailureError */
export function placeFiles(map: Values, variables: Values, nesting: number): FileMap {
  const files = new Map<string, UploadedFile>();
  const places: Place[] = [];
  for (const [name, paths] of Object.entries(map)) {
    if (name === "operations" || name === "map") throw broken(`A file's part cannot be named "${name}"`);
    if (!Array.isArray(paths) || paths.length === 0 || paths.some((path) => typeof path !== "string")) {
      throw broken(`The map must give ${quoted(name)} a list of paths, such as ["variables.file"]`);
    }
    if (places.length + paths.length > MAX_PLACES) throw new FailureError(TOO_MANY);
    const file = new UploadedFile();
    files.set(name, file);
    for (const path of paths) places.push(put(file, path, variables, nesting));
  }
  return { files, places };
}

/** It follows own properties only, and makes neither lists nor objects. */
function put(file: UploadedFile, path: string, variables: Values, nesting: number): Place {
  const refuse = (problem: string): FailureError => broken(`The path ${quoted(path)} in the map ${problem}`);
  const [root, ...keys] = path.split(".", nesting + 3);
  if (root !== "variables" || keys.length === 0) throw refuse('must start with "variables."');
  if (keys.length > nesting + 1) throw refuse(`is nested more than ${nesting} deep`);
  const names: string[] = [];
  let holder: unknown;
  let value: unknown = variables;
  for (const key of keys) {
    holder = value;
    const exists = Array.isArray(holder)
      ? /^(0|[1-9]\d*)$/.test(key) && Number(key) < holder.length
      : isRecord(holder) && !(holder instanceof UploadedFile);
    if (!exists) throw refuse('leads nowhere. Put null in "operations" where the file belongs.');
    if (!Array.isArray(holder)) names.push(key);
    value = Object.hasOwn(holder as Values, key) ? (holder as Values)[key] : null;
  }
  if (value instanceof UploadedFile) throw refuse("is given twice");
  if (value !== null) throw refuse('has a value already. Put null in "operations" where the file belongs.');
  // An assignment to `__proto__` would change the holder's prototype.
  Object.defineProperty(holder, keys.at(-1)!, { value: file, enumerable: true, writable: true, configurable: true });
  return { file, path, variable: names[0], fields: names.slice(1) };
}
