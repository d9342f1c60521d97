import { base64Encode } from "@bufbuild/protobuf/wire";

const encoder = new TextEncoder();

/** SHA-256 of some values, the same whatever the order of their objects' keys. Stored keys hold nothing a user typed. */
export async function digest(...values: unknown[]): Promise<string> {
  const bytes = encoder.encode(JSON.stringify(values, canonical));
  return base64Encode(new Uint8Array(await crypto.subtle.digest("SHA-256", bytes)), "url");
}

function canonical(_key: string, value: unknown): unknown {
  // JSON would refuse the first and turn the second into null.
  if (typeof value === "bigint" || (typeof value === "number" && !Number.isFinite(value))) return ["#", String(value)];
  if (typeof value !== "object" || value === null || Array.isArray(value)) return value;
  if (value instanceof Uint8Array) return ["#bytes", base64Encode(value)];
  if (value instanceof Map || value instanceof Set) return ["#entries", ...value];
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}
