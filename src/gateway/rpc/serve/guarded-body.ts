// The library limits a message's bytes only, and overlooks some broken frames. This checks the rest before it decodes.
import type { DescMethod } from "@bufbuild/protobuf";
import { base64Decode } from "@bufbuild/protobuf/wire";
import { Code, ConnectError } from "@connectrpc/connect";
import {
  compressedFlag,
  type Compression,
  encodeEnvelope,
  readAllBytes,
  transformSplitEnvelope,
  type UniversalServerRequest,
} from "@connectrpc/connect/protocol";
import { takesStream } from "../../../mediator/declare/operation.ts";
import type { Failed } from "../../../mediator/values/result.ts";
import { checkMessage, type Encoded } from "../../intake/body/decode.ts";
import { MALFORMED, malformed } from "../../intake/body/message-size.ts";
import { tooLarge } from "../../intake/body/plain-body.ts";
import { checkUrlText } from "../../intake/body/utf8.ts";
import type { Intake } from "../../intake/intake.ts";
import { asInternal, toConnectError } from "../errors.ts";
import { encodingOf, framingOf } from "./headers.ts";
import { JSON_TYPE, readableBytes } from "./json-masks.ts";

interface Reading {
  readonly intake: Intake;
  readonly compression: readonly Compression[];
  /** Hears each message that is JSON. */
  onJson?(bytes: Uint8Array): void;
}

/** A message's frame starts with a byte of flags and its length. */
export const PREFIX_BYTES = 5;

const CUT_SHORT = malformed("The request ends in the middle of a message");
const BAD_FLAGS = malformed("A message's frame must start with the byte 0, or 1 if it is compressed");
const UNDECLARED = malformed("A message has the compressed flag, but the request names no encoding");

interface Compressed extends Encoded {
  readonly encoding: string | undefined;
}

/** The same body, which throws where it is broken or breaks a limit. */
export async function* guardedBody(
  { header, body }: Pick<UniversalServerRequest, "header" | "body">,
  method: DescMethod,
  requestId: string,
  options: Reading,
): AsyncIterable<Uint8Array> {
  const { intake } = options;
  const maxBytes = intake.maxBytesOf(method);
  const json = JSON_TYPE.test(header.get("content-type") ?? "");
  const framing = framingOf(header);
  const encoding = encodingOf(header);
  const errorOf = (failed: Failed): ConnectError => {
    // gRPC prescribes INTERNAL for all that cannot be read, and Connect for this one case.
    const internal = framing === "grpc" ? failed.failure.reason === MALFORMED.failure.reason : failed === UNDECLARED;
    return toConnectError(internal ? asInternal(failed) : failed, requestId);
  };
  const pass = async (bytes: Uint8Array, encoding: string | undefined): Promise<Uint8Array> => {
    const plain = await open({ bytes, binary: !json, encoding }, method, options);
    if (!(plain instanceof Uint8Array)) throw errorOf(plain);
    if (json) options.onJson?.(plain);
    return plain;
  };
  const readable = (plain: Uint8Array): Uint8Array => json ? readableBytes(method, plain) : plain;
  // Both listeners give a body as bytes.
  let chunks = body as AsyncIterable<Uint8Array>;
  // An upload has its operation's deadline, and a two-way stream may be silent for as long as it likes.
  if (!takesStream(method)) chunks = intake.bodyTimer.timed(chunks, errorOf);
  const hold = intake.arriving.share();
  let unsplit = 0;
  async function* counted(): AsyncIterable<Uint8Array> {
    for await (const chunk of chunks) {
      const full = hold(unsplit += chunk.length);
      if (full) throw errorOf(full);
      yield chunk;
    }
    // The splitter's own count leaves out a prefix that it has read, so it would pass a request that ends after one.
    if (framing !== "none" && unsplit > 0) throw errorOf(CUT_SHORT);
  }
  // Nothing is held across a `yield`, since the library may never come back.
  const release = (): void => void hold(0);
  try {
    if (framing === "none") {
      const bytes = await readAllBytes(counted(), maxBytes, header.get("content-length")).finally(release);
      const plain = await pass(bytes, encoding);
      const changed = readable(plain);
      if (changed === plain) return yield bytes;
      // The library decompresses this body itself.
      return yield await options.compression.find(({ name }) => name === encoding)?.compress(changed) ?? changed;
    }
    for await (const { flags, data } of transformSplitEnvelope(maxBytes)(counted())) {
      unsplit -= PREFIX_BYTES + data.length;
      release();
      if (flags > compressedFlag) throw errorOf(BAD_FLAGS);
      if (flags === compressedFlag && !encoding) throw errorOf(UNDECLARED);
      yield encodeEnvelope(0, readable(await pass(data, flags === compressedFlag ? encoding : undefined)));
    }
  } catch (error) {
    // The library's refusal of a size has no reason, and names an option of its own.
    const overLimit = error instanceof ConnectError && error.code === Code.ResourceExhausted && !error.details.length;
    throw overLimit ? errorOf(tooLarge(maxBytes)) : error;
  } finally {
    release();
  }
}

/** The library would refuse a unary request by its declared length before `guardedBody` runs. */
export function checkLength(header: Headers, maxBytes: number): Failed | undefined {
  const over = framingOf(header) === "none" && Number(header.get("content-length")) > maxBytes;
  return over ? tooLarge(maxBytes) : undefined;
}

/** Why the message in the URL of a GET is broken or too much, if it is. The library refuses what this leaves. */
export async function checkUrl(url: string, method: DescMethod, options: Reading): Promise<Failed | undefined> {
  const query = new URL(url).searchParams;
  const text = query.get("message") ?? "";
  const format = query.get("encoding");
  if (format !== "json" && format !== "proto") return undefined;
  try {
    const bytes = query.get("base64") === "1" ? base64Decode(text) : new TextEncoder().encode(text);
    const encoding = query.get("compression") ?? undefined;
    const plain = checkUrlText(url) ?? await open({ bytes, binary: format === "proto", encoding }, method, options);
    return plain instanceof Uint8Array ? undefined : plain;
  } catch {
    return undefined;
  }
}

/** A message without its compression, or why it is refused. */
async function open(
  { bytes, binary, encoding }: Compressed,
  method: DescMethod,
  { compression, intake }: Reading,
): Promise<Uint8Array | Failed> {
  const maxBytes = intake.maxBytesOf(method);
  let plain = bytes;
  if (encoding !== undefined && encoding !== "identity") {
    const algorithm = compression.find(({ name }) => name === encoding);
    if (!algorithm) throw new ConnectError("Unknown compression", Code.Unimplemented);
    try {
      plain = await algorithm.decompress(bytes, maxBytes);
    } catch (error) {
      if (ConnectError.from(error).code === Code.ResourceExhausted) return tooLarge(maxBytes);
      return malformed(`A message cannot be decompressed as ${encoding}`);
    }
  }
  return checkMessage(method.input, { bytes: plain, binary }, intake) ?? plain;
}
