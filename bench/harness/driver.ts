import type { Bench } from "./bench.ts";
import type { Server } from "./server.ts";
import type { Question } from "./workloads.ts";

export const IN_FLIGHT = 32;

export interface Answer {
  readonly ok: boolean;
  /** Its JSON, or what is known of a failure. */
  readonly body: unknown;
  /** The size of its body as sent, by which the load generators know a good answer from another. */
  readonly bytes: number;
}

export interface Load {
  readonly server: Server;
  readonly question: Question;
  readonly answerBytes: number;
  readonly seconds: number;
}

export interface Tally {
  /** Good answers only. */
  readonly answers: number;
  readonly errors: number;
  readonly seconds: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
}

/** Speaks one protocol to a contender. */
export interface Driver {
  ask(server: Server, request: Question["valid"], token: string): Promise<Answer>;
  /** The command that makes the load. */
  command(load: Load, bench: Bench): Promise<readonly string[]>;
  /** Reads that command's output. */
  tally(output: string, load: Load, bench: Bench): Promise<Tally>;
}

export const GET_PRODUCT = "/bench.catalog.v1.CatalogService/GetProduct";

/** Posts a request, or gets `url` if there is none. */
export async function askJson(url: string, request: unknown, token: string): Promise<Answer> {
  const response = await fetch(url, {
    method: request === undefined ? "GET" : "POST",
    headers: {
      "authorization": `Bearer ${token}`,
      ...request !== undefined && { "content-type": "application/json", "connect-protocol-version": "1" },
      "accept-encoding": "identity",
      "connection": "close",
    },
    body: JSON.stringify(request),
  });
  const bytes = await response.bytes();
  const body = JSON.parse(new TextDecoder().decode(bytes));
  return { ok: response.ok && !("errors" in body), body, bytes: bytes.length };
}
