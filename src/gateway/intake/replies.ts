import type { Sent } from "../../mediator/features/headers/reply.ts";

/** These hold lists, to which the gateway and an operation may both add. */
const LISTS = /^(vary|link)$/;

/** Puts what operations have set into the headers of a response. Their trailers too, if `sent` has any. */
export function applyReply(target: Headers, { headers, trailers, cookies }: Sent): void {
  const all = [...headers, ...trailers];
  for (const [name] of all) if (!LISTS.test(name)) target.delete(name);
  for (const [name, value] of all) target.append(name, value);
  for (const line of cookies) target.append("set-cookie", line);
  // No cache between the server and the client may hand a cookie to someone else.
  if (target.has("set-cookie")) target.set("cache-control", "no-store");
}
