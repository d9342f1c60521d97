import { type DescMessage, type Message, toBinary } from "@bufbuild/protobuf";
import { BinaryReader, BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { digest } from "./digest.ts";

/** A message's bytes, which are the same in a release that knows one of its fields and in one that does not. */
export function wireForm(desc: DescMessage, message: Message): Uint8Array {
  return inOrder(desc, toBinary(desc, message));
}

/** Identifies JSON whatever its spacing and order, with the fields that decoding drops because they are unknown. */
export function digestJson(key: string, bytes: Uint8Array): Promise<string> {
  return digest(key, JSON.parse(new TextDecoder().decode(bytes)));
}

/** The encoder puts unknown fields last, and not in the place of their number. */
function inOrder(desc: DescMessage, bytes: Uint8Array): Uint8Array {
  const parts: { number: number; type: WireType; data: Uint8Array; nested: DescMessage | undefined }[] = [];
  for (const reader = new BinaryReader(bytes); reader.pos < reader.len;) {
    const [number, type] = reader.tag();
    const field = type === WireType.LengthDelimited ? desc.fields.find((field) => field.number === number) : undefined;
    const nested = field?.fieldKind === "map" ? undefined : field?.message;
    parts.push({ number, type, nested, data: nested ? reader.bytes() : reader.skip(type, number) });
  }
  const writer = new BinaryWriter();
  for (const { number, type, data, nested } of parts.sort((a, b) => a.number - b.number)) {
    writer.tag(number, type);
    if (nested) writer.bytes(inOrder(nested, data));
    else writer.raw(data);
  }
  return writer.finish();
}
