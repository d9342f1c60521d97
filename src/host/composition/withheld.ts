import type { IsWithheld } from "../../gateway/contracts/withheld-fields.ts";
import type { Application } from "../application.ts";

// Not an option of applications: it shapes only JSON and schemas, and needs behaviors that guard the values.
const WITHHELD = Symbol("withheld");

type Withholding = Application & { readonly [WITHHELD]?: IsWithheld };

/** The same application, whose REST and MCP neither write nor describe some fields. */
export function withholding(application: Application, isWithheld: IsWithheld): Withholding {
  return { ...application, [WITHHELD]: isWithheld };
}

export function withheldBy(application: Withholding): IsWithheld | undefined {
  return application[WITHHELD];
}
