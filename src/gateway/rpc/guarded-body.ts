// The library limits a message's bytes only. This applies the other limits, before the library decodes anything.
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
import { takesStream } from "../../mediator/operation.ts";
import { type Failed, isFailed } from "../../mediator/result.ts";
import type { BodyTimer } from "../body-timer.ts";
import { checkBinary, checkJson, MALFORMED, type MessageLimits } from "../message-size.ts";
import { toConnectError } from "./errors.ts";

export interface BodyOptions {
  readonly maxBodyBytes: number;
  readonly messageLimits: MessageLimits;
  readonly bodyTimer: BodyTimer;
  readonly compression: readonly Compression[];
}

const ENVELOPED = /^application\/(grpc|connect)/i;
const JSON_TYPE = /^application\/([\w-]+\+)?json/i;

interface Encoded {
  readonly bytes: Uint8Array;
  readonly json: boolean;
  readonly encoding: string | null;
}

/** The same body, which throws where it breaks a limit. */
export async function* guardedBody(
  { header, body }: UniversalServerRequest,
  method: DescMethod,
  requestId: string,
  options: BodyOptions,
): AsyncIterable<Uint8Array> {
  const type = header.get("content-type") ?? "";
  const json = JSON_TYPE.test(type);
  const pass = async (bytes: Uint8Array, encoding: string | null): Promise<void> => {
    const refused = await check({ bytes, json, encoding }, method, options);
    // As the library reports it, which is what gRPC prescribes.
    if (refused === MALFORMED) throw new ConnectError(refused.failure.message, Code.Internal);
    if (refused) throw toConnectError(refused, requestId);
  };
  // Both listeners give a body as bytes.
  let chunks = body as AsyncIterable<Uint8Array>;
  // An upload has its operation's deadline, and a two-way stream may be silent for as long as it likes.
  if (!takesStream(method)) chunks = timed(chunks, options.bodyTimer, requestId);
  const protocol = ENVELOPED.exec(type)?.[1].toLowerCase();
  if (!protocol) {
    const bytes = await readAllBytes(chunks, options.maxBodyBytes, header.get("content-length"));
    await pass(bytes, header.get("content-encoding"));
    return yield bytes;
  }
  const encoding = header.get(protocol === "grpc" ? "grpc-encoding" : "connect-content-encoding");
  for await (const { flags, data } of transformSplitEnvelope(options.maxBodyBytes)(chunks)) {
    await pass(data, flags & compressedFlag ? encoding : null);
    yield encodeEnvelope(flags, data);
  }
}

/** Why the message in the URL of a GET is too much, if it is. */
export async function checkUrl(url: string, method: DescMethod, options: BodyOptions): Promise<Failed | undefined> {
  const query = new URL(url).searchParams;
  const text = query.get("message") ?? "";
  let bytes: Uint8Array;
  try {
    bytes = query.get("base64") === "1" ? base64Decode(text) : new TextEncoder().encode(text);
  } catch {
    return undefined;
  }
  const encoding = query.get("encoding");
  if (encoding !== "json" && encoding !== "proto") return undefined;
  return await check({ bytes, json: encoding === "json", encoding: query.get("compression") }, method, options);
}

/** What cannot be decompressed is left for the library to refuse. */
async function check(
  { bytes, json, encoding }: Encoded,
  { input }: DescMethod,
  { compression, maxBodyBytes, messageLimits }: BodyOptions,
): Promise<Failed | undefined> {
  const plain = encoding === null || encoding === "identity"
    ? bytes
    : await compression.find(({ name }) => name === encoding)?.decompress(bytes, maxBodyBytes).catch(() => undefined);
  return plain && (json ? checkJson(plain, messageLimits) : checkBinary(input, plain, messageLimits));
}

function timed(
  chunks: AsyncIterable<Uint8Array>,
  timer: BodyTimer,
  requestId: string,
): AsyncIterable<Uint8Array> {
  const source = chunks[Symbol.asyncIterator]();
  const end = performance.now() + timer.timeoutMs;
  const next = async (): Promise<IteratorResult<Uint8Array>> => {
    const left = end - performance.now();
    const step = left > 0 ? await timer.race(source.next(), left) : timer.tooSlow;
    if (isFailed(step)) throw toConnectError(step, requestId);
    return step;
  };
  return { [Symbol.asyncIterator]: () => ({ next }) };
}
