/** What a decoder puts in place of bytes that it cannot read. */
export const UNREAD = "\uFFFD";

export const SAVE_AS_UTF8 = "Open the file in the encoding that it has, such as Windows-1252, and save it as UTF-8.";

export interface Decoded {
  readonly text: string;
  /** Whether some bytes could not be read. They are of a code page, and nothing in a file says of which. */
  readonly garbled: boolean;
}

/** Reads SQL or JSON in UTF-8 or UTF-16, with or without a byte-order mark. */
export function decodeFile(bytes: Uint8Array): Decoded {
  const encoding = encodingOf(bytes);
  try {
    return { text: new TextDecoder(encoding, { fatal: true }).decode(bytes), garbled: false };
  } catch {
    return { text: new TextDecoder(encoding).decode(bytes), garbled: true };
  }
}

/** Neither SQL nor JSON holds a NUL, and both begin with ASCII, which has one in UTF-16. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  return (first === 0xfe && second === 0xff) || first === 0 ? "utf-16be" : "utf-8";
}

/** What becomes of a text that is saved as Windows-1252 and read as UTF-8. */
export function garble(text: string): string {
  const characters = new TextDecoder("windows-1252").decode(Uint8Array.from({ length: 256 }, (_, byte) => byte));
  // One that it lacks becomes 0xff, which is as unreadable as most bytes of other code pages.
  return new TextDecoder().decode(Uint8Array.from(text, (character) => characters.indexOf(character) & 0xff));
}

export function lineAt(text: string, index: number): number {
  return text.slice(0, index).split("\n").length;
}
