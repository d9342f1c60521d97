interface Block {
  readonly head: string;
  readonly members: string[];
}

/** The printer puts each member on a line of its own, indented once, and closes a long one at the same depth. */
function blocksOf(text: string, name: string): Block[] {
  return [...text.matchAll(new RegExp(`^(interface ${name}\\b.*\\{\\n)([^]*?)^\\}`, "gm"))]
    .map(([, head, body]) => ({ head, members: body.split(/^(?= {4}[^\s}\])])/m).filter(Boolean) }));
}

/**
 * The declarations of an interface, with each member where the snapshot has it. So a line leaves the snapshot only if it
 * leaves the API, and not when it moves to another file.
 */
export function inFormerOrder(name: string, declarations: readonly string[], snapshot: string): string[] {
  const now = blocksOf(declarations.join("\n"), name);
  const left = new Set(now.flatMap(({ members }) => members));
  const take = ({ head, members }: Block): Block => ({ head, members: members.filter((each) => left.delete(each)) });
  const kept = blocksOf(snapshot, name).filter(({ head }) => now.some((block) => block.head === head)).map(take);
  // A head that has a constraint or a base is part of the API by itself.
  const isNew = (head: string): boolean =>
    !kept.some((block) => block.head === head) && (head.includes(" extends ") || kept.length === 0);
  const added = now.map(take).filter(({ head, members }) => members.length > 0 || isNew(head));
  return [...kept, ...added].map(({ head, members }) => `${head}${members.join("")}}`);
}
