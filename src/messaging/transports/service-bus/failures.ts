import { within } from "../../../mediator/time/sleep.ts";
import type { BrokerTrouble } from "../transport.ts";

/** A trouble that Tenon has found itself, and can name the fix of. */
export class Refusal extends Error {
  readonly trouble: BrokerTrouble;

  constructor(trouble: BrokerTrouble, message: string) {
    super(message);
    this.trouble = trouble;
  }
}

/** By the codes of the messaging client and of the administration client. */
const TROUBLES = new Map<unknown, BrokerTrouble>([
  ["UnauthorizedAccess", "CREDENTIALS_REFUSED"],
  ["UnauthorizedRequestError", "CREDENTIALS_REFUSED"],
  ["MessagingEntityNotFound", "ENTITY_MISSING"],
  ["MessageEntityNotFoundError", "ENTITY_MISSING"],
  // The client's name for `amqp:not-found` in other words than those it knows.
  ["ServiceCommunicationProblem", "ENTITY_MISSING"],
  ["MessagingEntityDisabled", "MISCONFIGURED"],
  ["QuotaExceeded", "FULL"],
  ["QuotaExceededError", "FULL"],
  ["ServiceBusy", "FULL"],
  ["ServerBusyError", "FULL"],
]);

/** How long the service may take to answer a request that carries no events, with connecting. */
export const ANSWER_MS = 10_000;

export function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | undefined)?.code;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function troubleOf(error: unknown): BrokerTrouble {
  if (error instanceof Refusal) return error.trouble;
  // The client gives these no code, but starts their message with one.
  if (/^(InvalidOperation|NotImplemented)Error: /.test(messageOf(error))) return "MISCONFIGURED";
  return TROUBLES.get(codeOf(error)) ?? "UNREACHABLE";
}

/** Whether the service has refused a message for what it is, and so would refuse it again. */
export function isAboutMessage(error: unknown): boolean {
  return codeOf(error) === "MessageSizeExceeded" || /^Argument(OutOfRange)?Error: /.test(messageOf(error));
}

/** The client itself waits a minute for most answers, whatever it is told. */
export async function inTime<T>(work: Promise<T>, ms: number = ANSWER_MS): Promise<T> {
  const answer = await within(ms, work.then((value) => ({ value })));
  if (!answer) throw new Error(`There was no answer within ${Math.round(ms / 1000)} s`);
  return answer.value;
}
