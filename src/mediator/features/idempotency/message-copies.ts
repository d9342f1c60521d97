import { fromBinary, type Message, toBinary } from "@bufbuild/protobuf";
import type { Invocation } from "../../dispatch/invocation.ts";
import { buildAnswer } from "../../values/messages.ts";
import { ok } from "../../values/result.ts";
import { downgrade } from "../adaptation/adaptation.ts";
import { fingerprintsOf } from "./fingerprints.ts";
import type { Copy } from "./store.ts";

/** A request to a method. Its copies may come from other releases, and in other versions. */
export async function messageCopy(key: string, request: unknown, invocation: Invocation): Promise<Copy> {
  const { dispatch } = invocation;
  const { info, method, adapters } = dispatch.endpoint;
  const [handled, called] = [info.method!.output, method!.output];
  const { compare, ...fingerprints } = await fingerprintsOf(key, request, invocation);

  const adapt = (response: unknown): Uint8Array | undefined => {
    if (adapters.length === 0) return undefined;
    try {
      // On a copy, since the adapters get the response again on its way out.
      return toBinary(called, adapters.reduceRight(downgrade, buildAnswer(handled, response) as unknown) as Message);
    } catch {
      // The caller hears of it then. It is no reason to undo the command.
      return new Uint8Array();
    }
  };

  return {
    fingerprints,
    async compare(taken) {
      const [likeness, { answer }] = [await compare(taken), taken];
      if (!likeness || !answer) return likeness !== undefined;
      if (likeness === "handler") return ok(fromBinary(handled, answer.response));
      dispatch.adapted = true;
      return ok(fromBinary(called, answer.adapted ?? answer.response));
    },
    toAnswer: (response) => ({ response: toBinary(handled, response as Message), adapted: adapt(response) }),
  };
}
