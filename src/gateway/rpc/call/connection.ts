import type { Message } from "@bufbuild/protobuf";
import type { Transport } from "@connectrpc/connect";
import type { UnaryRequest } from "./unary.ts";

/** A reusable way to one address. */
export interface Connection {
  readonly transport: Transport;
  /** Answers and fails as `transport.unary` does, at less cost. */
  unary?(call: UnaryRequest): Promise<Message>;
  /** Makes later calls connect anew, where calls share a connection that may have died in silence. */
  renew?(): void;
  close(): void;
}
