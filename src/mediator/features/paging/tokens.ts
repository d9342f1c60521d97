/** What a page token asks for. Its cursors are not yet decoded, and `""` is none. */
export interface Span {
  readonly after: string;
  readonly before: string;
  /** Whether the page is the end of what lies between the two, and not its start. */
  readonly backward: boolean;
}

const SPAN = /^(first|last)(?:\.([\w-]*)\.([\w-]*))?$/;

/**
 * The direction is in the token and not in a field of its own, so that nothing on the way can drop it: a release or a
 * service that pages only forward refuses the token, where it would ignore the field and answer with a wrong page.
 */
export function toToken({ after, before, backward }: Span): string {
  if (!backward && !before) return after;
  return (backward ? "last" : "first") + (after || before ? `.${after}.${before}` : "");
}

export function fromToken(token: string): Span {
  const [, end, after = "", before = ""] = SPAN.exec(token) ?? [];
  return { after: end ? after : token, before, backward: end === "last" };
}

/** Whether a text has the characters of a cursor, so that it cannot change what a token says. */
export function fitsInToken(cursor: string): boolean {
  return /^[\w-]*$/.test(cursor) && !SPAN.test(cursor);
}
