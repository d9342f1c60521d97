import { anyone, authenticated, command, defineModule, idType, ok, query, settings, stream } from "@tenon/core";
import * as v from "valibot";
import { CatalogService } from "../../src/gen/shop/catalog/v2/catalog_pb.ts";
import { AlphaService, BetaService } from "../gen/probe/v1/probe_pb.ts";

export const NoteId = idType("note");

export const GreetingSettings = settings({ GREETING: v.optional(v.string(), "Hello") });

const greet = query(BetaService.method.look, {
  access: anyone,
  handle: ({ text }, { use }) => ok({ text: `${use(GreetingSettings).GREETING}, ${text}` }),
});

const takeNote = command(BetaService.method.change, {
  access: authenticated,
  handle: () => ok({ text: NoteId.create() }),
});

export const greetings = defineModule({
  name: "greetings",
  handlers: [greet, takeNote],
  settings: GreetingSettings,
  setup: ({ log, tenant }) => log.info("Ready to greet", { tenant }),
});

export const countDown = stream(AlphaService.method.watch, {
  access: anyone,
  input: v.object({ number: v.pipe(v.number(), v.maxValue(10)) }),
  async *handle({ number }) {
    for (let left = number; left > 0; left--) yield ok({ number: left });
  },
});

export const addUp = command(AlphaService.method.upload, {
  access: anyone,
  async handle(requests) {
    let total = 0;
    for await (const { number } of requests) total += number;
    return ok({ number: total });
  },
});

export const stockOf = query(AlphaService.method.read, {
  access: anyone,
  async handle({ text: id }, { call }) {
    const found = await call(CatalogService.method.getProduct, { id });
    if (!found.ok) return found;
    return ok({ number: found.value.product?.stock });
  },
});
