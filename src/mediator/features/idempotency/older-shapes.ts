import type { DescField, DescMessage, DescOneof } from "@bufbuild/protobuf";
import { isRecord, isUsed } from "../../dispatch/as-validated.ts";

type Member = DescField | DescOneof;
type Values = Readonly<Record<string, unknown>>;

/**
 * A validated request as earlier releases may have seen it: without some of the fields that `sent` leaves unused. The
 * likeliest come first, which lack the fields with the highest numbers. Tenon 0.1 made its fingerprint of all fields.
 */
export function* olderShapes(desc: DescMessage, request: unknown, sent: unknown): Iterable<unknown> {
  const used = new Map<DescMessage, Set<Member>>();
  rewrite(desc, sent, (type, message) => {
    const members = used.get(type) ?? new Set();
    for (const member of type.members) if (isUsed(member, message)) members.add(member);
    used.set(type, members);
    return message;
  });
  const unused = [...used].filter(([{ typeName }]) => !typeName.startsWith("google.protobuf.")).map(([type, members]) =>
    type.members.filter((member) => !members.has(member)).sort((a, b) => numberOf(b) - numberOf(a))
  ).filter((members) => members.length > 0);
  const without = (members: readonly Member[]): unknown =>
    rewrite(desc, request, (type, message) => {
      const gone = members.filter(({ parent }) => parent === type).map(({ localName }) => localName);
      return Object.fromEntries(Object.entries(message).filter(([name]) => !gone.includes(name)));
    });

  for (let count = 1; count <= unused.flat().length; count++) {
    for (const members of tails(unused, count)) yield without(members);
    // A new field may also fill a gap in the numbers.
    if (count === 2) { for (const member of unused.flatMap((members) => members.slice(1))) yield without([member]); }
  }
}

function numberOf(member: Member): number {
  return member.kind === "oneof" ? Math.min(...member.fields.map(({ number }) => number)) : member.number;
}

/** Every way to take `count` members from the fronts of the lists. */
function* tails([first, ...rest]: readonly Member[][], count: number): Iterable<Member[]> {
  if (count === 0) return yield [];
  const fewest = Math.max(0, count - rest.flat().length);
  for (let taken = Math.min(count, first.length); taken >= fewest; taken--) {
    for (const others of tails(rest, count - taken)) yield [...first.slice(0, taken), ...others];
  }
}

/** A copy in which `change` has replaced each message, the outermost first. */
function rewrite(desc: DescMessage, value: unknown, change: (type: DescMessage, message: Values) => Values): unknown {
  if (Array.isArray(value)) return value.map((item) => rewrite(desc, item, change));
  if (!isRecord(value) || desc.typeName === "google.protobuf.Struct") return value;
  const copy = { ...change(desc, value) };
  for (const { message, oneof, localName, fieldKind } of desc.fields) {
    const held = copy[(oneof ?? { localName }).localName];
    if (!message || held === undefined) continue;
    const inner = (item: unknown): unknown => rewrite(message, item, change);
    if (oneof) {
      if (isRecord(held) && held.case === localName) copy[oneof.localName] = { ...held, value: inner(held.value) };
    } else if (fieldKind === "map" && isRecord(held)) {
      copy[localName] = Object.fromEntries(Object.entries(held).map(([key, item]) => [key, inner(item)]));
    } else copy[localName] = inner(held);
  }
  return copy;
}
