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

/** Calls the shop as a careful client does: until it has an answer, with one idempotency key, at one door after another. */
export class Client {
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
    { token, key = crypto.randomUUID() }: { token?: string; key?: string } = {},
  ): Promise<MessageShape<O>> {
    const body = toJsonString(method.input, create(method.input, request));
    const headers = new Headers({ "content-type": "application/json", "idempotency-key": key });
    if (token) headers.set("authorization", `Bearer ${token}`);
    const signal = AbortSignal.timeout(PATIENCE_MS);
    for (let turn = this.#turn++;; turn++) {
      const url = `${this.#doors[turn % this.#doors.length]}/${method.parent.typeName}/${method.name}`;
      try {
        const response = await fetch(url, { method: "POST", headers, body, signal });
        const json = await response.json();
        if (response.ok) return fromJson(method.output, json);
        throw new ConnectError(json.message, codeFromString(json.code));
      } catch (error) {
        const { code } = ConnectError.from(error, Code.Unavailable);
        if (signal.aborted || !TRANSIENT.includes(code)) throw error;
        this.retries.set(Code[code], (this.retries.get(Code[code]) ?? 0) + 1);
        await sleep(50);
      }
    }
  }
}
