import { createRegistry } from "@bufbuild/protobuf";
import { registryOf, withImports } from "../../gateway/contracts/registry.ts";
import { TENANT_NAME } from "../../gateway/identity/identity.ts";
import { checkMessage } from "../../gateway/intake/body/decode.ts";
import type { ForeignRules } from "../../messaging/inbox/foreign-events.ts";
import type { Application } from "../application.ts";
import type { Plan } from "./plan.ts";

/** Holds other systems' events to the gateway's rules for requests. */
export function foreignRulesOf(application: Application, { settings, tenants }: Plan): ForeignRules {
  const messageLimits = { values: settings.TENON_MAX_VALUES, nesting: settings.TENON_MAX_NESTING };
  return {
    conversion(routes, files) {
      const registry = createRegistry(registryOf(routes), ...withImports(files));
      return {
        registry,
        maxBytes: settings.TENON_EVENTS_MAX_BYTES,
        nesting: messageLimits.nesting,
        check: (desc, encoded) => checkMessage(desc, encoded, { messageLimits, registry }),
      };
    },
    isTenant: (name) => tenants.includes(name) || (TENANT_NAME.test(name) && (application.isTenant?.(name) ?? false)),
  };
}
