import type { DescMessage } from "@bufbuild/protobuf";
import { follow, type Naming } from "./paths.ts";

/** Why an update may not have a path. Naming a hidden field would clear it, and so would naming a message that has one. */
export function hiddenProblem(path: string, roots: readonly DescMessage[], naming: Naming): string | undefined {
  const { isHidden } = naming;
  if (!isHidden) return undefined;
  const hidesSome = (desc: DescMessage, seen: Set<DescMessage>): boolean =>
    !seen.has(desc) &&
    desc.fields.some((field) =>
      isHidden(field) || (field.fieldKind === "message" && hidesSome(field.message, seen.add(desc)))
    );
  for (const root of roots) {
    const fields = follow(root, path, naming)?.filter((step) => typeof step !== "string");
    if (!fields) continue;
    if (fields.some((field) => isHidden(field))) return "names a field that does not exist";
    const last = fields.at(-1);
    const whole = !last ? root : last.fieldKind === "message" ? last.message : undefined;
    if (whole && hidesSome(whole, new Set())) return "must name the inner fields one by one";
  }
}
