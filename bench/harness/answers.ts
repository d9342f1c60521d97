import { isDeepStrictEqual } from "node:util";
import { BenchError } from "./bench-error.ts";
import type { Bench } from "./bench.ts";
import type { Load } from "./driver.ts";
import { DRIVERS } from "./load.ts";
import type { Server } from "./server.ts";
import type { Workload } from "./workloads.ts";

/** A contender that has passed the checks, with what it is to be asked. */
export type Entrant = Omit<Load, "seconds">;

/** Makes sure that all contenders give the same answer, and that each refuses bad tokens and bad input. */
export async function checkAnswers(workload: Workload, servers: readonly Server[], bench: Bench): Promise<Entrant[]> {
  const { valid, refused } = bench.tokens;
  const entrants: Entrant[] = [];
  let expected: unknown;
  for (const server of servers) {
    const question = workload.wordings?.[server.name] ?? workload.question;
    const { ask } = DRIVERS[question.protocol];
    const problem = (text: string): BenchError => new BenchError(`${workload.title}: ${server.name} ${text}`);
    const { ok, body, bytes } = await ask(server, question.valid, valid);
    if (!ok) throw problem(`fails with ${JSON.stringify(body)}`);
    const answer = comparable(body, workload);
    expected ??= answer;
    if (!isDeepStrictEqual(answer, expected)) {
      throw problem(
        `answers\n  ${JSON.stringify(answer)}\nbut ${servers[0].name} answers\n  ${JSON.stringify(expected)}`,
      );
    }
    for (const [what, token] of Object.entries(refused)) {
      if ((await ask(server, question.valid, token)).ok) throw problem(`accepts ${what}.`);
    }
    const refusal = JSON.stringify((await ask(server, question.invalid, valid)).body);
    if (!/invalid_argument/i.test(refusal)) throw problem(`does not refuse invalid input, but answers ${refusal}`);
    entrants.push({ server, question, answerBytes: bytes });
  }
  return entrants;
}

/** Without the names of types, which only one wording asks for, and without the id of an order that is new. */
function comparable(body: unknown, { database }: Workload): unknown {
  const text = JSON.stringify(body, (key, value) => key === "__typename" ? undefined : value);
  return JSON.parse(database === "writes" ? text.replace(/"ord_[0-9a-z]{26}"/, '"ord_new"') : text);
}
