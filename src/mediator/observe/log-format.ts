import { isAny } from "../values/details.ts";
import type { LogRecord } from "./log.ts";

/** One line of JSON. */
export function formatJson(record: LogRecord): string {
  const line: Record<string, unknown> = { ...record };
  line.time = isoTime(record.time);
  let plain = true;
  for (const name in line) plain &&= typeof line[name] !== "object" && typeof line[name] !== "bigint";
  try {
    // A replacer makes this several times slower.
    return JSON.stringify(line, plain ? undefined : jsonValue);
  } catch {
    const each = Object.entries(line).filter(([, value]) => value !== undefined).map((
      [name, value],
    ) => [name, JSON.parse(stringify(value))]);
    return JSON.stringify(Object.fromEntries(each));
  }
}

// A memo of a pure function, so applications can share it.
let last = { second: NaN, text: "" };

function isoTime(time: number): string {
  const second = Math.floor(time / 1000);
  if (second !== last.second) last = { second, text: new Date(time).toISOString().slice(0, -4) };
  return `${last.text}${String(Math.floor(time) - second * 1000).padStart(3, "0")}Z`;
}

/** One line for a person, followed by the indented stack of any error. */
export function formatReadable({ time, level, message, error, ...fields }: LogRecord): string {
  let line = `${new Date(time).toISOString().slice(11, 23)} ${level.toUpperCase().padEnd(5)} ${printable(message)}`;
  for (const [name, value] of Object.entries(fields)) {
    if (value === undefined) continue;
    const bare = typeof value === "string" && /^[\w.:/@-]+$/.test(value);
    line += ` ${printable(name)}=${bare ? value : printable(stringify(value))}`;
  }
  for (const [index, cause] of causes(error).entries()) {
    const text = cause instanceof Error ? cause.stack ?? String(cause) : stringify(cause);
    for (const part of `${index ? "Caused by " : ""}${text}`.split("\n")) line += `\n    ${printable(part)}`;
  }
  return line;
}

/** Escapes what could start a new line, move the cursor or reorder text in a terminal. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

function causes(error: unknown): unknown[] {
  const chain: unknown[] = error === undefined ? [] : [error];
  for (const link of chain) {
    if (!(link instanceof Error) || chain.length > 8) continue;
    if (link.cause !== undefined) chain.push(link.cause);
    if (link instanceof AggregateError) chain.push(...link.errors.slice(0, 8));
  }
  return chain;
}

function stringify(value: unknown): string {
  try {
    return JSON.stringify(value, jsonValue) ?? "null";
  } catch {
    return JSON.stringify(value instanceof Error ? value.stack : "[unserializable]");
  }
}

function jsonValue(_key: string, value: unknown): unknown {
  if (typeof value === "bigint") return value.toString();
  // The bytes of a failure's detail may hold secret fields.
  if (isAny(value)) return { "@type": value.typeUrl };
  if (!(value instanceof Error)) return value;
  // Only these properties: drivers and HTTP clients hang parameters and credentials on their errors.
  const { name, message, stack, cause } = value;
  const code = "code" in value ? value.code : undefined;
  return { name, message, code, stack, cause, errors: value instanceof AggregateError ? value.errors : undefined };
}
