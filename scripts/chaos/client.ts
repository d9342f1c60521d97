import {
  create,
  type DescMessage,
  type DescMethodUnary,
  fromJson,
  type MessageInitShape,
  type MessageShape,
  toJsonString,
} from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { codeFromString } from "@connectrpc/connect/protocol-connect";
import { setTimeout as sleep } from "node:timers/promises";

const PATIENCE_MS = 120_000;
const TRANSIENT = [Code.Unavailable, Code.Unknown, Code.Aborted, Code.DeadlineExceeded, Code.Canceled, Code.Internal];

export interface CallOptions {
  readonly token?: string;
  /** For a call without a token. */
  readonly tenant?: string;
  readonly key?: string;
  /** An error that is an answer to this call, and not a failure. It is thrown all the same. */
  readonly mayAnswer?: Code;
}

export interface Caller {
  call<I extends DescMessage, O extends DescMessage>(
    method: DescMethodUnary<I, O>,
    request: MessageInitShape<I>,
    options?: CallOptions,
  ): Promise<MessageShape<O>>;
}

/** One try, over Connect. */
export async function callAt<I extends DescMessage, O extends DescMessage>(
  door: string,
  method: DescMethodUnary<I, O>,
  request: MessageInitShape<I>,
  { token, tenant, key, signal }: CallOptions & { signal: AbortSignal },
): Promise<MessageShape<O>> {
  const body = toJsonString(method.input, create(method.input, request));
  const headers = new Headers({ "content-type": "application/json" });
  if (key) headers.set("idempotency-key", key);
  if (token) headers.set("authorization", `Bearer ${token}`);
  if (tenant) headers.set("x-tenant", tenant);
  const response = await fetch(`${door}/${method.parent.typeName}/${method.name}`, {
    method: "POST",
    headers,
    body,
    signal,
  });
  const json = await response.json();
  if (response.ok) return fromJson(method.output, json);
  throw new ConnectError(json.message, codeFromString(json.code));
}

/** Calls the shop as a careful client does: until it has an answer, with one idempotency key, at one door after another. */
export class Client implements Caller {
  /** How often each code made it try again. */
  readonly retries = new Map<string, number>();
  readonly #doors: readonly string[];
  #turn = 0;

  constructor(doors: readonly string[]) {
    this.#doors = doors;
  }

  async call<I extends DescMessage, O extends DescMessage>(
    method: DescMethodUnary<I, O>,
    request: MessageInitShape<I>,
    { key = crypto.randomUUID(), ...options }: CallOptions = {},
  ): Promise<MessageShape<O>> {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    for (let turn = this.#turn++;; turn++) {
      try {
        return await callAt(this.#doors[turn % this.#doors.length], method, request, { ...options, key, signal });
      } catch (error) {
        const { code } = ConnectError.from(error, Code.Unavailable);
        if (signal.aborted || !TRANSIENT.includes(code)) throw error;
        this.retries.set(Code[code], (this.retries.get(Code[code]) ?? 0) + 1);
        await sleep(50);
      }
    }
  }
}
