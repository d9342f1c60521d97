import { parseEnv } from "node:util";
import { StartupError } from "../../mediator/declare/startup-error.ts";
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

/**
 * The variables of a `.env` file. `parseEnv` skips what it cannot read and cuts a value at any `#`, either of which
 * would start the application with other settings than were written. So it gets one entry at a time, and is checked.
 */
export function parseDotEnv(text: string): Variables {
  const variables = new Map<string, string>();
  const lines = text.split("\n");
  for (let first = 0, last = 0; first < lines.length; first = ++last) {
    let entry = lines[first];
    if (/^\s*(#|$)/.test(entry)) continue;
    const quote = /^[^=]*=\s*(["'`])/.exec(entry)?.[1];
    while (quote && entry.indexOf(quote) === entry.lastIndexOf(quote) && ++last < lines.length) {
      entry += `\n${lines[last]}`;
    }
    const [name, value = ""] = Object.entries(parseEnv(entry))[0] ?? [""];
    if (!/^[A-Za-z_][\w.-]*$/.test(name) || !isWhole(value, entry, quote)) refuse(first + 1);
    variables.set(name, value);
  }
  return Object.fromEntries(variables);
}

/** Whether the value is all that was written after the name, but for a comment. */
function isWhole(value: string, entry: string, quote = ""): boolean {
  const written = entry.slice(entry.indexOf("=") + 1);
  const rest = (quote === '"' ? written.replaceAll("\\n", "\n") : written).replace(quote + value + quote, "");
  return /^(\s+#|\s*$)/.test(rest) && !(quote ? value.includes(quote) : /^[“”‘’]/.test(value));
}

/** The line is not shown, since it may hold a secret. */
function refuse(line: number): never {
  throw new StartupError([
    `Line ${line} of .env cannot be read. Write NAME=value, with straight quotes around a value that holds a #.`,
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
  const variables = { ...parseDotEnv(text), ...Deno.env.toObject() };
  // The PostgreSQL driver looks in the process for what a URL leaves out.
  for (const name of ["PGHOST", "PGPORT", "PGDATABASE", "PGUSER", "PGPASSWORD", "PGPASSFILE"]) {
    if (variables[name]) Deno.env.set(name, variables[name]);
  }
  return variables;
}
