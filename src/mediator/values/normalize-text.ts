// The runtime sorts combining marks by insertion, and shifts the rest of a cluster for each pair that it composes. Both
// take quadratic time, so it is given short pieces, with their marks in order.

const PIECE_LENGTH = 64;

/** What `text.normalize(form)` gives, in a time that grows only with the length of the text. */
export function normalizeText(text: string, form: "NFC" | "NFD" | "NFKC" | "NFKD" = "NFC"): string {
  if (text.length <= PIECE_LENGTH) return text.normalize(form);
  const decomposed = form.replace("C", "D");
  const done: string[] = [];
  // Only the last character of a piece can combine with the next piece, which never starts with a mark.
  let last = "";
  for (let start = 0; start < text.length;) {
    const cut = start + PIECE_LENGTH + (text.codePointAt(start + PIECE_LENGTH - 1)! > 0xffff ? 1 : 0);
    const { marks, end } = marksFrom(text, cut, decomposed);
    const piece = (last + text.slice(start, cut) + marks).normalize(form);
    last = piece.slice(piece.codePointAt(piece.length - 2)! > 0xffff ? -2 : -1);
    done.push(piece.slice(0, -last.length));
    start = end;
  }
  return done.join("") + last;
}

/** The combining marks from `start` on, decomposed and in their canonical order, and where they end. */
function marksFrom(text: string, start: number, form: string): { marks: string; end: number } {
  const byClass = new Map<string, string[]>();
  const known = new Map<number, readonly string[]>();
  let end = start;
  while (end < text.length) {
    const point = text.codePointAt(end)!;
    if (!known.has(point)) known.set(point, [...String.fromCodePoint(point).normalize(form)]);
    const parts = known.get(point)!;
    if (classOf(parts[0]) === undefined) break;
    for (const mark of parts) {
      const key = classOf(mark)!;
      (byClass.get(key) ?? byClass.set(key, []).get(key)!).push(mark);
    }
    end += point > 0xffff ? 2 : 1;
  }
  const order = [...[...byClass.keys()].join("").normalize("NFD")];
  return { marks: order.map((key) => byClass.get(key)!.join("")).join(""), end };
}

// A memo of a pure function of about a thousand characters, so applications can share it.
const classes = new Map<string, string>();

/** One mark that stands for all of the same combining class, or nothing for a character that is never moved. */
function classOf(character: string): string | undefined {
  if (classes.has(character)) return classes.get(character);
  // These have the highest class and the lowest, so they change places unless the character keeps them apart.
  if (isInOrder(`\u0345${character}\u0334`)) return undefined;
  const same = [...new Set(classes.values())].find((mark) =>
    isInOrder(mark + character) && isInOrder(character + mark)
  );
  classes.set(character, same ?? character);
  return same ?? character;
}

function isInOrder(decomposed: string): boolean {
  return decomposed.normalize("NFD") === decomposed;
}
