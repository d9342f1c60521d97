import assert from "node:assert/strict";
import { spawn } from "./processes.ts";

export const hasOpenssl = await Promise.try(() => spawn("openssl", ["version"]).ended).then(() => true, () => false);

/** A self-signed certificate for the one subject alternative name `name`. */
export async function certificate(path, name) {
  const openssl = spawn("openssl", [
    ...["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-days", "1"],
    ...["-subj", `/CN=${crypto.randomUUID()}`, "-keyout", `${path}.key`, "-out", `${path}.pem`],
    ...["-addext", `subjectAltName=${name}`, "-addext", "basicConstraints=critical,CA:FALSE"],
  ]);
  assert.ok((await openssl.ended).success, openssl.stderr);
  return { cert: await Deno.readTextFile(`${path}.pem`), key: await Deno.readTextFile(`${path}.key`) };
}
