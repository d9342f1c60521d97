import { Code, ConnectError, createClient } from "@connectrpc/connect";
import { circuitBreaker, type CircuitBreakerPolicy, ConsecutiveBreaker, handleWhenResult } from "cockatiel";
import type { Result } from "../../../mediator/values/result.ts";
import {
  Health,
  HealthCheckResponse_ServingStatus as ServingStatus,
} from "../standard/gen/grpc/health/v1/health_pb.ts";
import type { Connection } from "./connection.ts";

export interface Attempt {
  readonly result: Result<unknown>;
  /** Whether the address is at fault, rather than the request. Another may answer. */
  readonly lost: boolean;
  /** Whether the server is known to have done nothing, so that even a command may be sent again. */
  readonly notStarted?: boolean;
  /** Whether it said so itself, as it does when it retires a connection. */
  readonly declined?: boolean;
  /** Whether it sheds load. */
  readonly busy?: boolean;
  /** Whether the address has passed a health check since. */
  readonly excused?: boolean;
}

const FAILURES_TO_OPEN = 5;
const REST_MS = 1000;
const PROBE_TIMEOUT_MS = 500;
/** Longer, since more depends on it, and it may need a new connection. */
const LAST_CHANCE_MS = 1000;
/** What a working server says that has no health service, or keeps it from us. */
const NO_HEALTH_SERVICE = [Code.Unimplemented, Code.NotFound, Code.Unauthenticated, Code.PermissionDenied];

/** One instance of a service, behind a circuit breaker. */
export class Address {
  readonly connection: Connection;
  readonly breaker: CircuitBreakerPolicy = circuitBreaker(handleWhenResult((one) => isBroken(one as Attempt)), {
    breaker: new ConsecutiveBreaker(FAILURES_TO_OPEN),
    halfOpenAfter: REST_MS,
  });
  /** What the last failure was, unless it was a wait. It stands for the calls that an open circuit keeps back. */
  trouble: Result<unknown> | undefined;
  #failures = 0;
  #lastChance: Promise<boolean> | undefined;

  constructor(connection: Connection) {
    this.connection = connection;
  }

  /** Rejects if the circuit is open. One slow or failing method must not open it for all, so a health check decides. */
  guard(work: () => Promise<Attempt>): Promise<Attempt> {
    return this.breaker.execute(async () => {
      const attempt = await work();
      const broken = isBroken(attempt);
      if (broken && (++this.#failures < FAILURES_TO_OPEN || attempt.notStarted || !await this.#takeLastChance())) {
        const { result } = attempt;
        this.trouble = !result.ok && result.failure.code === "UNAVAILABLE" ? result : undefined;
        return attempt;
      }
      this.#failures = 0;
      return broken ? { ...attempt, excused: true } : attempt;
    });
  }

  /** Rejects unless the server says that it is ready. */
  async checkHealth(timeoutMs: number = PROBE_TIMEOUT_MS): Promise<void> {
    const { status } = await createClient(Health, this.connection.transport).check({}, { timeoutMs });
    if (status !== ServingStatus.SERVING) throw new Error("Not serving");
  }

  /** Whether the server answers, and does not deny being ready. */
  isWorking(timeoutMs?: number): Promise<boolean> {
    return this.checkHealth(timeoutMs).then(
      () => true,
      (error) => NO_HEALTH_SERVICE.includes(ConnectError.from(error).code),
    );
  }

  #takeLastChance(): Promise<boolean> {
    return this.#lastChance ??= this.isWorking(LAST_CHANCE_MS).finally(() => this.#lastChance = undefined);
  }
}

/** A server that sheds load is working, and opening its circuit would turn away what it could still serve. */
export function isBroken({ lost, busy, declined, excused }: Attempt): boolean {
  return lost && !busy && !declined && !excused;
}
