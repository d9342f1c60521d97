// Waits on: a Deno whose `node:http2` sends the frames that are ready together, as Node's does.
import type { Http2Session } from "node:http2";
import { setImmediate } from "node:timers";

/**
 * Holds back what a session writes until the immediates that are queued now have run, and sends it in one piece.
 * Deno 2.9.6 makes a system call for each frame, and so three for each answer.
 */
export function joinWrites({ socket }: Http2Session): void {
  // A socket counts its corks, and writes when the last is out.
  socket.cork();
  // Bound now, since a session's view of its socket throws once the session has ended.
  setImmediate(socket.uncork.bind(socket));
}
