import { Buffer } from "node:buffer";
import { PREFIX_BYTES } from "../../gateway/rpc/serve/guarded-body.ts";

/** A message as gRPC sends it uncompressed. A small Buffer comes from a pool, which the library's envelope does not. */
export function framed(message: Uint8Array): Buffer {
  const frame = Buffer.allocUnsafe(PREFIX_BYTES + message.length);
  frame[0] = 0;
  frame.writeUInt32BE(message.length, 1);
  frame.set(message, PREFIX_BYTES);
  return frame;
}
