import type { Invocation } from "../../dispatch/invocation.ts";
import { digest } from "../../values/digest.ts";
import { replyOf } from "../headers/headers.ts";
import { readsOf, valuesOf } from "../headers/noting.ts";
import type { Reply } from "../headers/reply.ts";
import type { Beside } from "./store.ts";

/** What is stored of a command's headers. A cookie is not, since anonymous callers share their keys. */
export async function besideOf(key: string, invocation: Invocation, reply: Reply): Promise<Beside | undefined> {
  const [reads, sent] = [readsOf(invocation), reply.peek()];
  if (reads.length === 0 && !sent) return undefined;
  return { reads, values: await digest(key, valuesOf(invocation, reads)), sent: sent && { ...sent, cookies: [] } };
}

/** Sets the stored headers again, or says no if the copy differs in one that the command has read. */
export async function replayBeside(key: string, invocation: Invocation, beside: Beside | undefined): Promise<boolean> {
  if (!beside) return true;
  if (beside.values !== await digest(key, valuesOf(invocation, beside.reads))) return false;
  if (beside.sent) replyOf(invocation).add(beside.sent);
  return true;
}
