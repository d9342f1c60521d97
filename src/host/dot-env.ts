import { StartupError } from "../mediator/startup-error.ts";
import type { Variables } from "./environment.ts";

/** Text as editors save it: UTF-8 or UTF-16 with a byte-order mark, and with any line ending. */
export function decodeText(bytes: Uint8Array): string {
  const encoding = bytes[0] === 0xff && bytes[1] === 0xfe
    ? "utf-16le"
    : bytes[0] === 0xfe && bytes[1] === 0xff
    ? "utf-16be"
    : "utf-8";
  return new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, "\n");
}

const COMMENT = String.raw`(?:[^\S\n]*#.*|[^\S\n]*)`;
const QUOTED = String.raw`(?<quote>["'\x60])(?<quoted>(?:(?!\k<quote>)[^]|(?<=\\)(?=")\k<quote>)*?)\k<quote>${COMMENT}`;
const PLAIN = String.raw`(?<plain>(?![^\S\n]*["'\x60“”‘’]).*?)(?:[^\S\n]+#.*)?`;
const NAME = String.raw`[^\S\n]*(?:export[^\S\n]+)?(?<name>[A-Za-z_][\w.-]*)[^\S\n]*=`;
const ENTRY = String.raw`(?:${NAME}(?:[^\S\n]*${QUOTED}|${PLAIN})|${COMMENT})(?:\n|$)`;

/**
 * The variables of a `.env` file. `parseEnv` of `node:util` is not used, since it skips the lines that it cannot read
 * and cuts a value at any `#`: either would start the application with other settings than were written.
 */
export function parseDotEnv(text: string): Variables {
  const variables = new Map<string, string>();
  for (const entry = new RegExp(ENTRY, "y"); entry.lastIndex < text.length;) {
    const start = entry.lastIndex;
    const { name, quote, quoted, plain } = entry.exec(text)?.groups ?? refuse(text.slice(0, start).split("\n").length);
    if (name === undefined) continue;
    variables.set(name, quote === '"' ? quoted.replaceAll("\\n", "\n").replaceAll('\\"', '"') : quoted ?? plain.trim());
  }
  return Object.fromEntries(variables);
}

/** The line is not shown, since it may hold a secret. */
function refuse(line: number): never {
  throw new StartupError([
    `Line ${line} of .env cannot be read. Write NAME=value, close any quote with a straight one, or begin it with #.`,
  ]);
}

/** The process's environment variables, on top of those in `.env` in the working directory. */
export function processVariables(): Variables {
  let text = "";
  try {
    text = decodeText(Deno.readFileSync(".env"));
  } catch (error) {
    // A folder of that name is commonly a Python environment.
    const absent = [Deno.errors.NotFound, Deno.errors.NotCapable, Deno.errors.IsADirectory].some((kind) =>
      error instanceof kind
    );
    if (!absent) throw new StartupError([`Cannot read .env: ${(error as Error).message}`], { cause: error });
  }
  // A secret that was decoded wrongly would fail far from here.
  const garbled = text.split("\n").findIndex((line) => /^[^#]*[\uFFFD\0]/.test(line));
  if (garbled >= 0) throw new StartupError([`Line ${garbled + 1} of .env is not UTF-8 text. Save the file as UTF-8.`]);
  return { ...parseDotEnv(text), ...Deno.env.toObject() };
}
