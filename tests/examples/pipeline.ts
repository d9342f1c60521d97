import { behavior, defineApp, errorHandler, fail, type Module, ok, postProcessor, preProcessor } from "@tenon/core";

export const retry = behavior({
  name: "retry",
  when: ({ kind }) => kind === "command",
  async handle(_request, _context, next) {
    const result = await next();
    return !result.ok && result.failure.code === "ABORTED" ? await next() : result;
  },
});

export const readOnlyGuests = preProcessor({
  name: "readOnlyGuests",
  before: "validation",
  when: ({ kind }) => kind === "command",
  run(_request, { caller }) {
    if (caller?.roles.includes("guest")) return fail("PERMISSION_DENIED", "READ_ONLY", "Guests cannot make changes");
  },
});

export const audit = postProcessor({
  name: "audit",
  when: ({ kind }) => kind === "command",
  run: (_request, _response, { log, caller }) => log.info("Changed", { by: caller?.id }),
});

export const emptyWhenSlow = errorHandler({
  name: "emptyWhenSlow",
  before: "deadline",
  when: ({ name }) => name === "ListProducts",
  recover: ({ failure }) => failure?.code === "DEADLINE_EXCEEDED" ? ok({ products: [] }) : undefined,
});

export function withBehaviors(modules: Module[]) {
  return defineApp({ modules, behaviors: [audit, retry, readOnlyGuests, emptyWhenSlow] });
}
