// This file must not import protovalidate: every start uses it.
import type { DescField, DescMessage, DescOneof } from "@bufbuild/protobuf";

/** The number of the options `buf.validate.message`, `oneof` and `field`. */
const RULES = 1159;

/** A message, and all that it can hold. */
export function reachedFrom(root: DescMessage): DescMessage[] {
  const reached = new Set([root]);
  for (const { fields } of reached) for (const { message } of fields) if (message) reached.add(message);
  return [...reached];
}

export function hasRules({ proto }: DescMessage | DescOneof | DescField): boolean {
  return proto.options?.$unknown?.some(({ no }) => no === RULES) ?? false;
}

export function reachesRules(root: DescMessage): boolean {
  return reachedFrom(root).some((message) => [message, ...message.oneofs, ...message.fields].some(hasRules));
}
