import type { DescMessage } from "@bufbuild/protobuf";

/**
 * Gives each field and oneof of a message a property of its own. The runtime keeps both `first_name` and `firstName`,
 * which proto2 allows side by side, in one property, so that either would overwrite the other.
 */
export function separateMembers(desc: DescMessage): void {
  const taken = new Set<string>();
  for (const member of [...desc.fields, ...desc.oneofs]) {
    let { localName } = member;
    while (taken.has(localName)) localName += "$";
    taken.add(localName);
    if (localName !== member.localName) Object.assign(member, { localName });
    if (member.kind === "field") desc.field[localName] = member;
  }
  for (const same of Map.groupBy(desc.fields, ({ jsonName }) => jsonName).values()) {
    if (same.length > 1) { for (const field of same) Object.assign(field, { jsonName: field.name }); }
  }
  desc.nestedMessages.forEach(separateMembers);
}
