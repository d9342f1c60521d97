import { type Authenticator, type ConnectionOptions, credsAuthenticator } from "@nats-io/transport-node";
import { readFileSync } from "node:fs";
import { StartupError } from "../../../mediator/declare/startup-error.ts";
import type { NatsAddress } from "./address.ts";

/** Paths, by the settings that give them. */
export type AccessFiles = Readonly<Partial<Record<"NATS_CREDS" | "NATS_CA" | "NATS_CERT" | "NATS_KEY", string>>>;

/**
 * Where and as whom to connect, with the files as they are now.
 *
 * @throws StartupError
 */
export function readAccess({ servers, secure, login }: NatsAddress, files: AccessFiles): ConnectionOptions {
  const problems: string[] = [];
  const read = (setting: keyof AccessFiles): string | undefined => {
    try {
      const text = files[setting] && readFileSync(files[setting], "utf8");
      if (text === undefined || text.includes("---BEGIN") || text.includes("--- BEGIN")) return text;
      problems.push(`${setting} must name a ${setting === "NATS_CREDS" ? ".creds" : "PEM"} file, and names another.`);
    } catch (error) {
      // Not the error's message, which would show a secret that was given in place of a path.
      const { code, name } = error as NodeJS.ErrnoException;
      problems.push(`${setting} must be the path of a file that can be read (${code ?? name}).`);
    }
  };
  const [creds, ca, cert, key] = [read("NATS_CREDS"), read("NATS_CA"), read("NATS_CERT"), read("NATS_KEY")];
  if (!files.NATS_CERT !== !files.NATS_KEY) problems.push("Set both NATS_CERT and NATS_KEY, or neither.");
  const authenticator = creds === undefined ? undefined : authenticatorOf(creds);
  if (creds && !authenticator) problems.push("NATS_CREDS must name a .creds file, with a user's JWT and seed.");
  if (problems.length > 0) throw new StartupError(problems);
  return { servers: [...servers], ...login, authenticator, ...(secure || ca || cert) && { tls: { ca, cert, key } } };
}

function authenticatorOf(creds: string): Authenticator | undefined {
  try {
    const authenticator = credsAuthenticator(new TextEncoder().encode(`${creds.replaceAll("\r", "")}\n`));
    // It reads the text only when it is asked.
    authenticator("trial");
    return authenticator;
  } catch {
    return undefined;
  }
}
