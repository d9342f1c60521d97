import type { DescField, DescMessage, Message } from "@bufbuild/protobuf";
import { reflect, type ReflectMessage } from "@bufbuild/protobuf/reflect";
import type { FieldMask } from "@bufbuild/protobuf/wkt";
import { type Failed, FailureError, invalid } from "../../../mediator/values/result.ts";
import { FIELD_MASK } from "../../../mediator/values/update-mask.ts";
import { decodeMessage, type Decoding } from "../../intake/body/decode.ts";
import { checkJson, tooDeep, tooManyValues, valuesInMask } from "../../intake/body/message-size.ts";
import { type FieldPath, hasFields } from "../fields.ts";
import { expectedOf, expectedOfScalar, isWrittenAsJson, scalarOf, valueOf } from "./text-values.ts";

/** What a parameter names. `keys` has one for each map on the way. */
export interface Target {
  readonly path: FieldPath;
  readonly keys: readonly string[];
}

export function misfit(name: string, message: string, code = "TYPE"): Failed {
  return invalid([{ path: name.slice(0, 200), code, message }]);
}

/** Sets the values of a URL in a request, within the limits and the rules that hold for a body. */
export class UrlValues {
  /** How many values the URL has added. */
  count = 0;
  readonly #root: ReflectMessage;
  readonly #decoding: Decoding;

  constructor(desc: DescMessage, request: Message, decoding: Decoding) {
    this.#root = reflect(desc, request);
    this.#decoding = decoding;
  }

  /** `name` is the parameter's. The first value of a field takes the place of the body's, and later ones add to it. */
  set(name: string, { path, keys }: Target, text: string, first: boolean): Failed | undefined {
    const { values, nesting } = this.#decoding.messageLimits;
    const last = path.at(-1)!;
    const depth = path.length + keys.length + (last.fieldKind === "list" ? 1 : 0);
    if (depth > nesting) return tooDeep(nesting);
    this.count += 1 + (last.message?.typeName === FIELD_MASK ? valuesInMask(text.length) : 0);
    let message = this.#root;
    let used = 0;
    try {
      for (const [index, field] of path.entries()) {
        const rival = field.oneof && message.oneofCase(field.oneof);
        if (rival && rival !== field) return misfit(name, `cannot be set together with ${rival.jsonName}`, "ONEOF");
        const key = field.fieldKind === "map" ? keyOf(field, keys[used++], name) : undefined;
        if (index < path.length - 1) message = this.#inner(message, field, key);
        else this.#assign(message, field, key, this.#valueOf(field, text, depth), first);
      }
    } catch (error) {
      return error instanceof FailureError ? error.failed : misfit(name, `must be ${expectedOf(last)}`);
    }
    return this.count > values ? tooManyValues(values) : undefined;
  }

  #inner(message: ReflectMessage, field: DescField, key: unknown): ReflectMessage {
    const map = field.fieldKind === "map" ? message.get(field) : undefined;
    const existing = map ? map.get(key) : message.isSet(field) && message.get(field);
    if (existing) return existing as ReflectMessage;
    const inner = reflect(field.message!);
    this.count++;
    map ? map.set(key, inner) : message.set(field, inner);
    return inner;
  }

  #assign(message: ReflectMessage, field: DescField, key: unknown, value: unknown, first: boolean): void {
    if (field.fieldKind === "map") return void message.get(field).set(key, value);
    if (field.fieldKind === "list") return (first && message.clear(field), message.get(field).add(value));
    if (first || value === undefined) return message.set(field, value);
    // Only a mask is given more than once.
    const pathsOf = (mask: unknown): string[] => ((mask as ReflectMessage).message as FieldMask).paths;
    for (const each of pathsOf(value)) pathsOf(message.get(field)).push(each);
  }

  #valueOf(field: DescField, text: string, depth: number): unknown {
    const desc = field.message;
    if (!desc || !isWrittenAsJson(desc)) return valueOf(field, text);
    const { messageLimits, registry } = this.#decoding;
    const left = { values: messageLimits.values, nesting: messageLimits.nesting - depth };
    const decode = (json: string): ReflectMessage | undefined => {
      const bytes = new TextEncoder().encode(json);
      const tally = { count: 0 };
      const refused = checkJson(bytes, left, tally);
      if (refused) throw new FailureError(tally.count > left.values ? refused : tooDeep(messageLimits.nesting));
      this.count += tally.count;
      const decoded = decodeMessage(desc, { bytes, binary: false }, { messageLimits, registry });
      return decoded.ok ? reflect(desc, decoded.value) : undefined;
    };
    if (hasFields(field) && text === "") return reflect(desc);
    return decode(text) ?? (desc.typeName === "google.protobuf.Value" ? decode(JSON.stringify(text)) : undefined);
  }
}

function keyOf({ mapKey }: DescField & { fieldKind: "map" }, text: string, name: string): unknown {
  const key = scalarOf(mapKey, text);
  if (key !== undefined) return key;
  throw new FailureError(misfit(name, `must have a key that is ${expectedOfScalar(mapKey)}`));
}
