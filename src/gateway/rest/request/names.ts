import type { DescField, DescMessage } from "@bufbuild/protobuf";
import { type Failed, withFields } from "../../../mediator/values/result.ts";
import { type Binding, placeOf } from "../bindings.ts";
import { fieldNamed, type FieldPath, startsWith } from "../fields.ts";
import { isObject, parseBody } from "./body.ts";
import { pairsOf, targetOf } from "./query.ts";
import type { Sent } from "./read.ts";

/** One step of a violation's path, such as `lines`, `[2]` or `["a b"]`. */
const STEP = /\[("(?:[^"\\]|\\.)*"|[^\]]*)\]|\.?([^.[]+)/g;

/** The same failure, with its fields named as the client sent them: by their parameter, or from the top of the body. */
export function asSent(failed: Failed, binding: Binding, sent: Sent): Failed {
  const { fields } = failed.failure;
  if (fields.length === 0) return failed;
  const { input } = binding.endpoint.method;
  const body = sent.bytes && !binding.rawBody ? parseBody(sent.bytes) : undefined;
  const whole = binding.body?.reduceRight<unknown>((inner, { name }) => ({ [name]: inner }), body);
  const inQuery = new Map<string, string>();
  for (const [name] of pairsOf(sent.query)) {
    const target = targetOf(input, name);
    if (target?.keys.length === 0) inQuery.set(idOf(target.path), name.replace(/\[\d*\]$/, ""));
  }

  const rename = (text: string): string => {
    const { path, steps, plain } = follow(input, text, whole);
    if (path.length === 0) return text;
    const tail = (from: number): string => steps.slice(from).join("");
    const place = placeOf(binding, path);
    if (place === "body") return tail(binding.body!.length).replace(/^\./, "");
    const bound = binding.pathFields.findIndex((each) => startsWith(path, each));
    if (bound >= 0) return binding.template.variables[bound].name + tail(binding.pathFields[bound].length);
    const name = inQuery.get(idOf(path.slice(0, plain)));
    return name === undefined ? tail(0).slice(1) : name + tail(plain);
  };
  return withFields(
    failed,
    fields.map((field) => {
      const path = rename(field.path);
      // Without a name, "is required" would not say what.
      const isBody = path === "" && field.path !== "" && sent.bytes?.length === 0;
      return { ...field, path, ...isBody && { message: "The request needs a body" } };
    }),
  );
}

function idOf(path: FieldPath): string {
  return path.map(({ number }) => number).join();
}

/** The fields of a path, and its steps as `json` spells them. The first `plain` steps are fields, and not indexes. */
function follow(root: DescMessage, text: string, json: unknown): { path: FieldPath; steps: string[]; plain: number } {
  const path: DescField[] = [];
  const steps: string[] = [];
  let desc: DescMessage | undefined = root;
  let inCollection = false;
  let plain = 0;
  for (const [step, index, name] of text.matchAll(STEP)) {
    const field: DescField | undefined = inCollection || !desc || !name ? undefined : fieldNamed(desc, name);
    const key: string = !field
      ? name ?? index.replace(/^"|"$/g, "")
      : isObject(json) && Object.hasOwn(json, field.name)
      ? field.name
      : field.jsonName;
    if (field && plain === steps.length) plain++;
    if (field) path.push(field);
    steps.push(field ? `.${key}` : step);
    if (!inCollection) desc = field?.message;
    inCollection = field?.fieldKind === "list" || field?.fieldKind === "map";
    json = (json as Record<string, unknown> | undefined)?.[key];
  }
  return { path, steps, plain };
}
