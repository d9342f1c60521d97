// Argon2id through the runtime's Web Crypto, which works on another thread. Hashes are stored in the PHC string
// format, with their parameters, so the cost can rise without breaking old ones.

interface Cost {
  /** In KiB. */
  readonly memory: number;
  readonly passes: number;
  readonly parallelism: number;
}

/** OWASP's recommendation: 19 MiB, two passes, one lane. */
const COST: Cost = { memory: 19_456, passes: 2, parallelism: 1 };
const FORMAT = /^\$argon2id\$v=19\$m=(\d+),t=(\d+),p=(\d+)\$([\w+/]+)\$([\w+/]+)$/;

/** It takes 19 MiB and a thread, so give an operation that calls this or `verifyPassword` a `concurrency`. */
export async function hashPassword(password: string): Promise<string> {
  const salt = crypto.getRandomValues(new Uint8Array(16));
  const encoded = [salt, await derive(password, salt, COST)].map((bytes) => bytes.toBase64({ omitPadding: true }));
  return `$argon2id$v=19$m=${COST.memory},t=${COST.passes},p=${COST.parallelism}$${encoded.join("$")}`;
}

/** Takes as long without a hash as with one, so that the time does not tell whether an account exists. */
export async function verifyPassword(password: string, stored: string | undefined): Promise<boolean> {
  const parts = FORMAT.exec(stored ?? "");
  if (!parts) return await hashPassword(password).then(() => false);
  const [memory, passes, parallelism] = parts.slice(1, 4).map(Number);
  const [salt, expected] = parts.slice(4).map((text) => Uint8Array.fromBase64(text));
  return await equalInConstantTime(await derive(password, salt, { memory, passes, parallelism }), expected);
}

async function derive(password: string, salt: Uint8Array, cost: Cost): Promise<Uint8Array<ArrayBuffer>> {
  // One password typed on two keyboards may differ in its Unicode form.
  const secret = new TextEncoder().encode(password.normalize("NFKC"));
  // The runtime has Argon2, and its type declarations do not yet.
  const key = await crypto.subtle.importKey("raw-secret" as "raw", secret, "Argon2id", false, ["deriveBits"]);
  return new Uint8Array(
    await crypto.subtle.deriveBits({ name: "Argon2id", nonce: salt, ...cost } as Algorithm, key, 256),
  );
}

/** Web Crypto compares in constant time only when it verifies a signature. */
async function equalInConstantTime(a: Uint8Array<ArrayBuffer>, b: Uint8Array<ArrayBuffer>): Promise<boolean> {
  const key = await crypto.subtle.generateKey({ name: "HMAC", hash: "SHA-256" }, false, ["sign", "verify"]);
  return await crypto.subtle.verify("HMAC", key, await crypto.subtle.sign("HMAC", key, a), b);
}
