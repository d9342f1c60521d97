import { createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import { errorCode } from "../../storage/drivers/errors.ts";
import type { NamedTls } from "./options.ts";

/** The contents of the files, in the one spelling that all of the runtime's TLS code takes. */
export interface Pems {
  readonly ca?: string[];
  readonly cert?: string;
  readonly key?: string;
}

const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^]*?(?:-----END CERTIFICATE-----|$)/g;
const PRIVATE_KEY = /-----BEGIN ((?:\w+ )?PRIVATE KEY)-----[^]*?(?:-----END \1-----|$)/;

/** Reads and checks the files. What is wrong is added to `problems`, which never quote a file. */
export function readPems(tls: NamedTls, problems: string[]): Pems {
  const read = <T>(option: "ca" | "cert" | "key", parse: (text: string) => T): T | undefined => {
    const path = tls[option];
    if (path === undefined) return undefined;
    // A key may also be given in base64, as a Kubernetes secret holds it.
    if (/-----BEGIN|^LS0tLS1CRUdJTi/.test(path)) {
      return void problems.push(`${tls.nameOf(option)} holds PEM text. Give the path of a file.`);
    }
    try {
      return parse(textOf(path));
    } catch (error) {
      problems.push(`${tls.nameOf(option)} is ${JSON.stringify(path)}, which ${(error as Error).message}`);
    }
  };
  const [ca, chain, key] = [read("ca", certificatesIn), read("cert", certificatesIn), read("key", keyIn)];
  if ((tls.cert === undefined) !== (tls.key === undefined)) {
    const [given, missing] = tls.cert === undefined ? ["key", "cert"] as const : ["cert", "key"] as const;
    problems.push(`${tls.nameOf(given)} is given without ${tls.nameOf(missing)}. Give both, which may be one file.`);
  }
  const own = key && chain?.find((certificate) => certificate.checkPrivateKey(key));
  if (chain && key && !own) {
    problems.push(
      `The key in ${JSON.stringify(tls.key)} does not match the certificate in ${JSON.stringify(tls.cert)}. ` +
        `Check ${tls.nameOf("key")} and ${tls.nameOf("cert")}.`,
    );
  }
  return {
    ca: ca?.map(String),
    cert: own && [own, ...chain!.filter((other) => other !== own)].join("\n"),
    key: key?.export({ type: "pkcs8", format: "pem" }).toString(),
  };
}

function textOf(path: string): string {
  try {
    return Deno.readTextFileSync(path).replace(/^[^\S\n]+|[^\S\n]+$/gm, "");
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) throw new Error("does not exist. Give the path of a PEM file.");
    if (errorCode(error) === "EISDIR") throw new Error("is a folder. Give the path of a PEM file.");
    if (!(error instanceof Deno.errors.NotCapable)) throw new Error(`cannot be read: ${(error as Error).message}.`);
    throw new Error("Deno may not read. Name it in the setting, which the start task allows, or in --allow-read.");
  }
}

function certificatesIn(text: string): X509Certificate[] {
  const blocks = text.match(CERTIFICATE);
  if (!blocks) throw new Error('holds no PEM certificate. Give a file with a "BEGIN CERTIFICATE" line.');
  return blocks.map((block, index) => {
    try {
      return new X509Certificate(block);
    } catch {
      throw new Error(`is damaged: its certificate number ${index + 1} cannot be read. Copy the file anew.`);
    }
  });
}

function keyIn(text: string): KeyObject {
  const [block] = PRIVATE_KEY.exec(text) ?? [];
  if (!block) throw new Error('holds no PEM private key. Give a file with a "BEGIN PRIVATE KEY" line.');
  if (/BEGIN ENCRYPTED|Proc-Type: *4, *ENCRYPTED/.test(block)) {
    throw new Error("holds an encrypted key. Decrypt it with `openssl pkey -in FILE -out NEW_FILE`.");
  }
  try {
    return createPrivateKey(block);
  } catch {
    throw new Error("holds a key that cannot be read. Give an RSA or EC key in PKCS#1, SEC1 or PKCS#8.");
  }
}
