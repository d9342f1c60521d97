import { parseEnv } from "node:util";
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

/** The process's environment variables, on top of those in `.env` in the working directory. */
export function processVariables(): Variables {
  let text = "";
  try {
    text = decodeText(Deno.readFileSync(".env"));
  } catch (error) {
    const absent = error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotCapable;
    if (!absent) throw new StartupError([`Cannot read .env: ${(error as Error).message}`], { cause: error });
  }
  // A secret that was decoded wrongly would fail far from here.
  const garbled = text.split("\n").findIndex((line) => /^[^#]*[\uFFFD\0]/.test(line));
  if (garbled >= 0) throw new StartupError([`Line ${garbled + 1} of .env is not UTF-8 text. Save the file as UTF-8.`]);
  return { ...parseEnv(text), ...Deno.env.toObject() };
}
