import { type DescMessage, fromBinary, type Registry } from "@bufbuild/protobuf";
import { isReflectMessage, reflect, type ReflectMessage } from "@bufbuild/protobuf/reflect";
import { type Any, AnySchema, FieldMaskSchema, hasCustomJsonRepresentation } from "@bufbuild/protobuf/wkt";
import { type Failed, FailureError } from "../../../mediator/values/result.ts";
import { checkBinary, MALFORMED, type MessageLimits, tooManyValues, valuesInMask } from "./message-size.ts";

/** Unpacking copies the bytes, again for each `Any` around them. */
const BYTES_PER_VALUE = 1024;

/** Counts the values of a request that its JSON holds as one text: a mask's paths, and the content of an `Any`. */
export class PackedValues {
  readonly #limits: MessageLimits;
  readonly #tally = { count: 0 };

  constructor(limits: MessageLimits) {
    this.#limits = limits;
  }

  /** @throws FailureError */
  add(count: number): void {
    const { values } = this.#limits;
    if ((this.#tally.count += count) > values) throw new FailureError(tooManyValues(values));
  }

  /** @throws FailureError. Whether the bytes are well formed is for the decoder to say. */
  addMessage(desc: DescMessage, bytes: Uint8Array, depth: number): void {
    this.add(Math.floor(bytes.length / BYTES_PER_VALUE));
    const refused = checkBinary(desc, bytes, this.#limits, this.#tally, depth);
    if (refused && refused !== MALFORMED) throw new FailureError(refused);
  }

  /** Counts the masks and `Any` values in JSON that is not decoded yet. @throws FailureError */
  addJson(desc: DescMessage | undefined, json: unknown, registry: Registry): void {
    if (desc?.typeName === FieldMaskSchema.typeName && typeof json === "string") this.add(valuesInMask(json.length));
    if (!desc || !mayPack(desc) || typeof json !== "object" || json === null) return;
    if (desc.typeName === AnySchema.typeName) {
      const { "@type": typeUrl, value } = json as Record<string, unknown>;
      const content = typeof typeUrl === "string" ? typeOf(typeUrl, registry) : undefined;
      this.add(Math.floor(JSON.stringify(json).length / BYTES_PER_VALUE));
      return this.addJson(content, content && hasCustomJsonRepresentation(content) ? value : json, registry);
    }
    for (const [key, value] of Object.entries(json)) {
      const field = desc.fields.findLast(({ name, jsonName }) => key === name || key === jsonName) ??
        registry.getExtension(key.slice(1, -1));
      if (!field?.message) continue;
      const items = field.fieldKind === "message"
        ? [value]
        : typeof value === "object"
        ? Object.values(value ?? {})
        : [];
      for (const item of items) this.addJson(field.message, item, registry);
    }
  }

  /** Counts the content of each `Any` in a binary message that is itself within the limits. @throws FailureError */
  addBinary(desc: DescMessage, bytes: Uint8Array, registry: Registry, depth = 1): void {
    // Only the decoded message tells which type goes with which bytes, since a field may come in several parts.
    const message = mayPack(desc) && attempt(() => fromBinary(desc, bytes, { recursionLimit: this.#limits.nesting }));
    if (message) this.#addDecoded(reflect(desc, message), registry, depth);
  }

  #addDecoded(message: ReflectMessage, registry: Registry, depth: number): void {
    if (message.desc.typeName === AnySchema.typeName) {
      const { typeUrl, value } = message.message as Any;
      const content = typeOf(typeUrl, registry);
      if (!content) return;
      this.addMessage(content, value, depth + 1);
      return this.addBinary(content, value, registry, depth + 1);
    }
    for (const field of message.fields) {
      if (!field.message || !mayPack(field.message) || !message.isSet(field)) continue;
      const values = field.fieldKind === "message" ? [message.get(field)] : message.get(field).values();
      for (const value of values) if (isReflectMessage(value)) this.#addDecoded(value, registry, depth + 1);
    }
  }
}

/** Why the packed values of an RPC message are too much, if they are. It must have passed `checkJson` or `checkBinary`. */
export function checkPacked(
  desc: DescMessage,
  { bytes, binary }: { readonly bytes: Uint8Array; readonly binary: boolean },
  limits: MessageLimits,
  registry: Registry,
): Failed | undefined {
  // A level of nesting takes at least two bytes, and a value at least one.
  if (bytes.length <= (binary ? Math.min(2 * limits.nesting, limits.values) : limits.values)) return undefined;
  if (!mayPack(desc)) return undefined;
  const packed = new PackedValues(limits);
  try {
    if (binary) packed.addBinary(desc, bytes, registry);
    else packed.addJson(desc, attempt(() => JSON.parse(new TextDecoder().decode(bytes))), registry);
  } catch (error) {
    if (error instanceof FailureError) return error.failed;
    throw error;
  }
}

export function typeOf(typeUrl: string, registry: Registry): DescMessage | undefined {
  return registry.getMessage(typeUrl.slice(typeUrl.lastIndexOf("/") + 1));
}

/** What is malformed is for the decoder to refuse. */
function attempt<T>(decode: () => T): T | undefined {
  try {
    return decode();
  } catch {
    return undefined;
  }
}

// A memo of a pure function of the descriptors, so applications can share it.
const packing = new WeakMap<DescMessage, boolean>();

/** Whether a message can hold a mask or an `Any` at any depth, as every extension might. */
function mayPack(root: DescMessage): boolean {
  if (!packing.has(root)) {
    const reached = new Set([root]);
    for (const { fields } of reached) for (const { message } of fields) if (message) reached.add(message);
    const packs = ({ typeName, proto }: DescMessage): boolean =>
      typeName === AnySchema.typeName || typeName === FieldMaskSchema.typeName || proto.extensionRange.length > 0;
    packing.set(root, [...reached].some(packs));
  }
  return packing.get(root)!;
}
