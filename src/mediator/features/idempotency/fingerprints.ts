import type { Message } from "@bufbuild/protobuf";
import { methodName } from "../../declare/operation.ts";
import { validatedForm } from "../../dispatch/as-validated.ts";
import type { Invocation } from "../../dispatch/invocation.ts";
import { wireForm } from "../../values/as-sent.ts";
import { digest } from "../../values/digest.ts";
import { olderShapes } from "./older-shapes.ts";

/** What is stored to know the request of an idempotency key again, in this release and in others. */
export interface Fingerprints {
  /** The only one that Tenon 0.1 stores and compares. It changes with the contract. */
  readonly fingerprint: string;
  /** Missing where Tenon 0.1 has stored the key. */
  readonly details?: {
    /** The method of the handler, whose response is stored. */
    readonly handler: string;
    /** Of the request as it was sent, and as it was validated. Two requests that share one are the same. */
    readonly forms: readonly string[];
    /** What Tenon 0.1 may compute for this request with an earlier contract. */
    readonly older: readonly string[];
  };
}

/** A copy of the request that reached the same handler, or that only called the same method. */
export type Likeness = "handler" | "method";

/** How many older shapes are stored with each key, and tried on a key of Tenon 0.1: fewer for a large request. */
const STORED = { shapes: 4, bytes: 16 << 10 };
const TRIED = { shapes: 256, bytes: 4 << 20 };

/** The key is stored only as a hash, so mixing it in keeps the request from being guessed from its fingerprints. */
export async function fingerprintsOf(
  key: string,
  request: unknown,
  invocation: Invocation,
): Promise<Fingerprints & { compare(stored: Fingerprints): Promise<Likeness | undefined> }> {
  const { endpoint: { info, method, adapters }, origin, request: sent } = invocation.dispatch;
  const [handler, called] = [methodName(info.method!), methodName(method!)];
  const bytes = wireForm(method!.input, sent as Message);
  const within = (budget: typeof STORED, shapes: Iterable<unknown>): IteratorObject<unknown> =>
    Iterator.from(shapes).take(Math.min(budget.shapes, Math.floor(budget.bytes / (bytes.length + 1))));
  const shapes = (): Iterable<unknown> => olderShapes(info.method!.input, request, adapters.length ? request : sent);

  const [fingerprint, forms, older] = await Promise.all([
    digest(key, handler, request),
    Promise.all([
      digest(key, "validated", handler, validatedForm(request, invocation)),
      digest(key, "sent", called, bytes),
      ...origin.jsonDigest ? [digest(key, "json", called, origin.jsonDigest)] : [],
    ]),
    Promise.all(within(STORED, shapes()).map((shape) => digest(key, handler, shape))),
  ]);

  const compare = async ({ fingerprint: stored, details }: Fingerprints): Promise<Likeness | undefined> => {
    if (details) {
      if (!details.forms.some((form) => forms.includes(form))) return undefined;
      return details.handler === handler ? "handler" : "method";
    }
    if (stored === fingerprint) return "handler";
    for (const shape of within(TRIED, shapes())) if (await digest(key, handler, shape) === stored) return "handler";
    // The method that is adapted now may have had a handler of its own.
    if (adapters.length > 0 && await digest(key, called, sent) === stored) return "method";
  };
  return { fingerprint, details: { handler, forms, older: [fingerprint, ...older] }, compare };
}
