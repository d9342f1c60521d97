import { Code, ConnectError } from "@connectrpc/connect";
import { HandshakeError } from "../../gateway/rpc/call/handshakes.ts";
import type { Connection } from "../../gateway/rpc/call/remote-target.ts";
import { throughLibrary } from "../../gateway/rpc/call/unary.ts";
import { within } from "../../mediator/time/sleep.ts";

/** Holds calls back until `open` gives one of `ways`. That is asked at first, and again when a connection has failed. */
export function greeted(ways: readonly Connection[], open: () => Promise<Connection>): Connection {
  let way: Connection | undefined;
  let opening: Promise<Connection> | undefined;
  const noteFailure = (error: unknown): never => {
    const failed = ConnectError.from(error);
    const answered = "isWireError" in failed && failed.isWireError;
    if (!answered && failed.code !== Code.Canceled && failed.code !== Code.DeadlineExceeded) way = undefined;
    throw error;
  };
  const send = async <T>(call: (way: Connection) => Promise<T>, timeoutMs?: number): Promise<T> => {
    if (way) return await call(way).catch(noteFailure);
    opening ??= open().then((opened) => way = opened).finally(() => opening = undefined);
    const opened = await (timeoutMs === undefined ? opening : within(timeoutMs, opening));
    if (!opened) throw new HandshakeError(undefined, new Error("Connecting timed out"));
    return await call(opened).catch(noteFailure);
  };
  return {
    transport: {
      unary: (...args) => send(({ transport }) => transport.unary(...args), args[2]),
      stream: (...args) => send(({ transport }) => transport.stream(...args), args[2]),
    },
    unary: (call) => send((way) => way.unary?.(call) ?? throughLibrary(way.transport, call)),
    renew: () => ways.forEach((each) => each.renew?.()),
    close: () => ways.forEach((each) => each.close()),
  };
}
