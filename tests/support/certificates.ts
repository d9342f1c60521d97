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

/** Registers a test that needs openssl. */
export function testWithOpenssl(name, fn) {
  Deno.test({ name: hasOpenssl ? name : `${name} (needs openssl)`, ignore: !hasOpenssl, fn });
}

export async function openssl(...args) {
  const process = spawn("openssl", args);
  assert.ok((await process.ended).success, process.stderr);
}

/**
 * An authority whose certificate is the file `ca`. `issue` gives the paths `cert` and `key`, for servers and clients
 * unless `usage` says otherwise. `intermediate` gives an authority below it, whose `cert` files hold the chain.
 */
export async function authority(folder, parent) {
  const make = async (issuer, extensions, { rsa = false, days = 1 } = {}) => {
    const path = `${folder}/${crypto.randomUUID()}`;
    const [cert, key, request] = [`${path}.pem`, `${path}.key`, `${path}.csr`];
    await openssl(
      ...["req", "-new", "-nodes", "-subj", `/CN=${crypto.randomUUID()}`, "-keyout", key, "-out", request],
      ...rsa ? ["-newkey", "rsa:2048"] : ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"],
      ...extensions.flatMap((extension) => ["-addext", extension]),
    );
    await openssl(
      ...["x509", "-req", "-in", request, "-out", cert, "-days", String(days), "-copy_extensions", "copy"],
      ...issuer ? ["-CA", issuer.cert, "-CAkey", issuer.key] : ["-key", key],
    );
    return { cert, key };
  };
  const own = await make(parent, ["basicConstraints=critical,CA:TRUE", "keyUsage=keyCertSign"]);
  return {
    ca: own.cert,
    intermediate: () => authority(folder, own),
    async issue({ names = "IP:127.0.0.1,DNS:localhost", usage = "serverAuth,clientAuth", ...options } = {}) {
      const issued = await make(own, [`subjectAltName=${names}`, `extendedKeyUsage=${usage}`], options);
      if (parent) await Deno.writeTextFile(issued.cert, await Deno.readTextFile(own.cert), { append: true });
      return issued;
    },
  };
}

/** The texts of the files that `paths` names. */
export function textsOf(paths) {
  return Object.fromEntries(Object.entries(paths).map(([name, path]) => [name, Deno.readTextFileSync(path)]));
}
