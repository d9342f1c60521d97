import type { DescField } from "@bufbuild/protobuf";
import type { Model } from "../model/model.ts";
import { lowerCamelCase, upperFirst } from "../model/names.ts";

/** Names of lists that say nothing of what they hold. */
const VAGUE = /^(Item|Result|Response|Value|Entry|Element|Data|List)$/;

/** What stands before "Connection" and "Edge" for a list whose items have the type `node`. */
export function stemOf(node: string, { name, message }: DescField, model: Model): string {
  if (!model.mapping.shortNames || !message || model.isRenamed(message)) return node;
  const own = node.slice(node.lastIndexOf("_") + 1);
  const listed = singular(upperFirst(lowerCamelCase(name)));
  const wanted = node.endsWith("Response") && !VAGUE.test(listed) ? [listed, own] : [own];
  // A type of that name may have a list too, and has the better claim.
  const isFree = (stem: string): boolean =>
    ["", "Connection", "Edge"].every((ending) => model.namespace.isFree(stem + ending));
  return wanted.find(isFree) ?? node;
}

/** Not a library's, since clients rely on these names and its rules may change. */
function singular(name: string): string {
  if (/(series|ss|us|sis)$/i.test(name)) return name;
  if (/(cache|cookie|movie)s$/i.test(name)) return name.slice(0, -1);
  return name.replace(/ies$/, "y").replace(/(ss|x|ch|sh|status|alias)es$|s$/i, "$1");
}
