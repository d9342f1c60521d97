import type { CommandContext } from "../../mediator/declare/context.ts";
import type { Module } from "../../mediator/declare/module.ts";
import { StartupError } from "../../mediator/declare/startup-error.ts";
import type { Mediator } from "../../mediator/dispatch/mediator.ts";

/** Runs the `setup` of each module for each tenant, after that of the modules it depends on. */
export async function runSetup(
  modules: readonly Module[],
  mediator: Mediator,
  tenants: Iterable<string>,
): Promise<void> {
  for (const module of inDependencyOrder(modules)) {
    if (!module.setup) continue;
    const route = mediator.task(module, "setup", {
      handle: (_request, context) => module.setup!(context as CommandContext),
    });
    for (const tenant of tenants) {
      const result = await mediator.dispatch(route, undefined, { origin: { requestId: crypto.randomUUID(), tenant } });
      if (!result.ok) {
        throw new StartupError([`The setup of module "${module.name}" failed: ${result.failure.message}`]);
      }
    }
  }
}

export function inDependencyOrder(modules: readonly Module[]): Set<Module> {
  const ordered = new Set<Module>();
  const add = (module: Module): void => {
    for (const other of modules) if (module.dependsOn?.includes(other.name) && !ordered.has(other)) add(other);
    ordered.add(module);
  };
  modules.forEach(add);
  return ordered;
}
