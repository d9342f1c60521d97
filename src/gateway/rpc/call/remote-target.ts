import type { DescMethod, DescMethodStreaming, Message } from "@bufbuild/protobuf";
import { ConnectError, type Transport } from "@connectrpc/connect";
import { CircuitState, isBrokenCircuitError } from "cockatiel";
import { takesStream } from "../../../mediator/declare/operation.ts";
import type { Logger } from "../../../mediator/observe/log.ts";
import type { Cancellation } from "../../../mediator/time/cancellation.ts";
import { sleep } from "../../../mediator/time/sleep.ts";
import { type Failed, FailureError, ok, type Result } from "../../../mediator/values/result.ts";
import { fromAnswer } from "../errors.ts";
import { Address, type Attempt, isBroken } from "./address.ts";
import type { Connection } from "./connection.ts";
import { handshakeFault, unreachable } from "./handshakes.ts";
import { KeptRequests } from "./kept-requests.ts";
import { lettingGo } from "./let-go.ts";
import { judgeOddAnswer, notOneAnswer } from "./odd-answers.ts";
import { throughLibrary, timeLeft, type UnaryRequest } from "./unary.ts";

export type { Connection };

/** Opens Connect for `http(s)://`, and gRPC for `grpc(s)://`. */
export type Dial = (url: URL) => Connection;

export interface RemoteCall extends Omit<UnaryRequest, "method" | "request"> {
  readonly method: DescMethod;
  /** A message, or for a method that takes a stream, messages. */
  readonly request: unknown;
  /** Whether its maker reports failures. */
  readonly quiet?: boolean;
  /**
   * Lets `call` take a method that answers with a stream, and give it as `Opened`. `cancellation` then holds only until
   * the first message, and this ends the call.
   */
  readonly lifetime?: Cancellation;
}

/** A stream of which the first message has come. `next` gives nothing at its end, and throws a `FailureError`. */
export interface Opened<Item = Message> {
  readonly first: Item;
  next(): Promise<Item | undefined>;
}

const MIN_ATTEMPTS = 3;
const FIRST_BACKOFF_MS = 25;
/** Declined calls are not among the attempts. A healthy server declines some whenever it retires a connection. */
const MAX_DECLINES = 8;
/** A shorter wait says nothing of the address, or any client could open its circuit by sending tiny deadlines. */
const STALLED_MS = 2000;
/** Refusals that a server makes before it does anything. */
const TRY_ANOTHER = /^(SHUTTING_DOWN|OVERLOADED)$/;

/** A service in other processes: calls take its addresses in turn, each behind a circuit breaker. */
export class RemoteTarget {
  readonly #addresses: readonly Address[];
  readonly #unreachable: Failed;
  readonly #name: string;
  readonly #log: Logger;
  #turn = 0;
  #rechecking: Promise<unknown> | undefined;

  constructor(name: string, urls: readonly URL[], options: { dial: Dial; log: Logger }) {
    this.#name = name;
    this.#log = options.log;
    this.#unreachable = unreachable(name);
    this.#addresses = urls.map((url) => {
      const address = new Address(options.dial(url));
      address.breaker.onReset(() =>
        this.#log.info("A remote module answers again", { module: name, address: url.host })
      );
      return address;
    });
  }

  /** Calls a method that answers once. */
  call(call: RemoteCall): Promise<Result<unknown>> {
    const kept = keptRequestsOf(call);
    return kept ? this.#call({ ...call, request: kept }, kept).finally(() => kept.settle()) : this.#call(call);
  }

  async #call(call: RemoteCall, kept?: KeptRequests): Promise<Result<unknown>> {
    const { cancellation } = call;
    const attempts = Math.max(MIN_ATTEMPTS, this.#addresses.length);
    // A circuit on trial makes calls wait for its verdict, which a stalled address is slow to give.
    let order = this.#inTurn((state) => state === CircuitState.HalfOpen);
    let result = order[0].trouble ?? this.#unreachable;
    for (let made = 0, declines = 0, open = 0, index = 0; made < attempts && open < order.length; index++) {
      const address = order[index % order.length];
      // Another address can be tried at once. The same one gets a pause.
      if (open === 0 && index >= order.length) await pause(made, declines, cancellation);
      if (this.#rechecking && address.breaker.state === CircuitState.Open) await cancellation.race(this.#rechecking);
      const attempt = await cancellation.race(
        this.#throughBreaker(address, call).catch((error) => {
          if (!isBrokenCircuitError(error)) throw error;
        }),
      );
      if (!attempt) {
        // An open circuit sent nothing, so even a command may go to the next address.
        open++;
        continue;
      }
      if ("failure" in attempt) return attempt;
      if (!attempt.lost) return attempt.result;
      if (attempt.busy) {
        // Asking it again at once would only add to its load.
        order = order.filter((other) => other !== address);
        index--;
      }
      [open, result] = [0, attempt.result];
      if (!attempt.declined || ++declines > MAX_DECLINES) made++;
      if (kept ? !(attempt.notStarted && kept.canRestart) : !(attempt.notStarted || call.repeatable)) break;
    }
    // Passed on as it is, another module's shutdown would open the circuit of this process in its own callers.
    const stopping = !result.ok && result.failure.reason === "SHUTTING_DOWN";
    return cancellation.check() ?? (stopping ? this.#unreachable : result);
  }

  /** Calls a method that answers with a stream. It moves to another address only before the first item. */
  async *stream(call: RemoteCall): AsyncIterable<Result<unknown>> {
    const kept = keptRequestsOf(call);
    const waiting = [...this.#inTurn((state) => state !== CircuitState.Closed)];
    try {
      for (let declines = 0;;) {
        const address = waiting.shift()!;
        let started = false;
        try {
          for await (const message of open(address.connection.transport, kept ? { ...call, request: kept } : call)) {
            if (!started) kept?.settle();
            started = true;
            yield ok(message);
          }
          return;
        } catch (error) {
          const { result, lost, notStarted, declined } = this.#judge(error, call, 0);
          if (declined && ++declines <= MAX_DECLINES) waiting.push(address);
          const mayMove = kept ? notStarted && kept.canRestart : !started;
          if (!lost || !mayMove || waiting.length === 0) return yield result;
          if (waiting[0] === address) await pause(0, declines, call.cancellation);
        }
      }
    } finally {
      kept?.settle();
    }
  }

  /** Whether any address passes a health check now. */
  isUp(): Promise<boolean> {
    return Promise.any(this.#addresses.map((address) => address.checkHealth())).then(() => true, () => false);
  }

  close(): void {
    for (const address of this.#addresses) address.connection.close();
  }

  #inTurn(goesLast: (state: CircuitState) => boolean): readonly Address[] {
    if (this.#addresses.length === 1) return this.#addresses;
    const start = this.#turn++ % this.#addresses.length;
    const rank = ({ breaker }: Address): number => Number(goesLast(breaker.state));
    return [...this.#addresses.slice(start), ...this.#addresses.slice(0, start)].sort((a, b) => rank(a) - rank(b));
  }

  #throughBreaker(address: Address, call: RemoteCall): Promise<Attempt> {
    const { breaker } = address;
    const attempt = (): Promise<Attempt> => address.guard(() => this.#attempt(address, call));
    if (!isUpload(call) || breaker.state === CircuitState.Closed) return attempt();
    // Other calls wait for a circuit's trial, so a health check takes the place of an upload as that.
    const verdict = (works: boolean): Attempt => ({ result: this.#unreachable, lost: !works });
    return breaker.execute(() => address.isWorking().then(verdict)).then(attempt);
  }

  async #attempt(address: Address, call: RemoteCall): Promise<Attempt> {
    const { connection } = address;
    const { transport } = connection;
    const { method, cancellation } = call;
    const started = performance.now();
    try {
      if (method.methodKind === "unary") {
        // The cast follows the method's kind.
        const unary = call as UnaryRequest;
        return { result: ok(await (connection.unary?.(unary) ?? throughLibrary(transport, unary))), lost: false };
      }
      if (call.lifetime) return { result: await this.#begin(transport, call, call.lifetime), lost: false };
      const messages = await Array.fromAsync(open(transport, call));
      return { result: messages.length === 1 ? ok(messages[0]) : notOneAnswer(this.#name), lost: false };
    } catch (error) {
      const attempt = this.#judge(error, call, isUpload(call) ? 0 : performance.now() - started);
      if (attempt.lost && cancellation.check()) connection.renew?.();
      if (isBroken(attempt)) this.#recheckOthers(address);
      return attempt;
    }
  }

  async #begin(transport: Transport, call: RemoteCall, lifetime: Cancellation): Promise<Result<Opened>> {
    const lasting = { ...call, cancellation: lifetime };
    const messages = open(transport, lasting)[Symbol.asyncIterator]();
    const { done, value: first } = await messages.next();
    const next = (): Promise<Message | undefined> =>
      messages.next().then(({ value }) => value, (error) => {
        // What is judged is always a failure.
        throw new FailureError(this.#judge(error, lasting, 0).result as Failed);
      });
    return done ? notOneAnswer(this.#name) : ok({ first, next });
  }

  /**
   * When the last closed circuit sees a failure, the open ones need not finish their rest. A rolling restart stops one
   * instance the moment that the one before is ready.
   */
  #recheckOthers(failing: Address): void {
    const others = this.#addresses.filter((address) => address !== failing);
    if (this.#rechecking || others.some(({ breaker }) => breaker.state === CircuitState.Closed)) return;
    // Ending an isolation is the library's way to close a circuit.
    const checks = others.map(async (address) => await address.isWorking() && address.breaker.isolate().dispose());
    this.#rechecking = Promise.allSettled(checks).finally(() => this.#rechecking = undefined);
  }

  /** Tells the callee's own failure from a failure to reach it. */
  #judge(error: unknown, { cancellation, headers, hear, quiet }: RemoteCall, waitedMs: number): Attempt {
    const connectError = ConnectError.from(error);
    if (connectError.cause instanceof FailureError && !cancellation.check()) {
      return { result: connectError.cause.failed, lost: false };
    }
    const own = "isWireError" in connectError && connectError.isWireError && fromAnswer(connectError, headers);
    if (own) hear?.(connectError.metadata, "failure");
    if (own && !/^(DEADLINE_EXCEEDED|CANCELLED)$/.test(own.failure.code)) {
      const { reason } = own.failure;
      return { result: own, lost: TRY_ANOTHER.test(reason), busy: reason === "OVERLOADED" };
    }
    const stopped = cancellation.check();
    if (stopped) {
      return { result: stopped, lost: !own && stopped.failure.code === "DEADLINE_EXCEEDED" && waitedMs >= STALLED_MS };
    }
    if (own) return { result: own, lost: false };
    const attempt = judgeOddAnswer(connectError, this.#name);
    if (!quiet) {
      const tls = handshakeFault(error);
      const level = attempt.declined ? "debug" : "warn";
      this.#log[level]("A remote call failed", { module: this.#name, cause: connectError.message, ...tls && { tls } });
    }
    return attempt;
  }
}

/** The wait before an address gets a call again. The first that it declines is sent again at once. */
async function pause(made: number, declines: number, { signal }: Cancellation): Promise<void> {
  if (made > 0) await sleep(FIRST_BACKOFF_MS * 2 ** made * Math.random(), signal);
  else if (declines > 1) await sleep(2 ** declines * Math.random(), signal);
}

function keptRequestsOf({ method, request }: RemoteCall): KeptRequests | undefined {
  return takesStream(method) ? new KeptRequests(method.input, request as AsyncIterable<Message>) : undefined;
}

/** Its client sets the pace, so the time that it takes says nothing of an address. */
function isUpload({ method, lifetime }: RemoteCall): boolean {
  return lifetime !== undefined && takesStream(method);
}

async function* open(transport: Transport, call: RemoteCall): AsyncIterable<Message> {
  const { method, request, headers, cancellation } = call;
  const requests = takesStream(method) ? (request as KeptRequests).fromStart() : only(request as Message);
  const streaming = method as DescMethodStreaming;
  const response = await transport.stream(streaming, cancellation.signal, timeLeft(cancellation), headers, requests);
  call.hear?.(response.header, "headers");
  yield* lettingGo(response.message);
  call.hear?.(response.trailer, "trailers");
}

async function* only(message: Message): AsyncIterable<Message> {
  yield message;
}
