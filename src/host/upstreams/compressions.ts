import { ConnectError } from "@connectrpc/connect";
import { compressionBrotli, compressionGzip } from "@connectrpc/connect-node";
import type { Compression } from "@connectrpc/connect/protocol";
import { promisify } from "node:util";
import zlib from "node:zlib";

/** It fails in the words of the library's own compressions. */
const deflate: Compression = {
  name: "deflate",
  compress: async (bytes) => new Uint8Array(await promisify(zlib.deflate)(bytes)),
  async decompress(bytes, readMaxBytes) {
    try {
      return new Uint8Array(
        bytes.length && await promisify(zlib.inflate)(bytes, { maxOutputLength: readMaxBytes }) || [],
      );
    } catch (error) {
      const tooLarge = error instanceof RangeError;
      throw new ConnectError(tooLarge ? `message is larger than readMaxBytes ${readMaxBytes}` : "decompression failed");
    }
  },
};

/** What answers may be compressed with. grpcio and grpc-js can be set to deflate whatever a client accepts. */
export const COMPRESSIONS: readonly Compression[] = [compressionGzip, compressionBrotli, deflate];
