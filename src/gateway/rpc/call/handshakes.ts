// The runtime reports a failed TLS handshake in the codes and texts of its errors, and in no other way.
import { fail, type Failed } from "../../../mediator/values/result.ts";

/** The statuses with which the HTTP port refuses a client, by the numbers that nginx gave to these cases. */
export const REFUSED_CERTIFICATE = 495;
export const NO_CERTIFICATE = 496;

export const NO_TLS = "it does not speak TLS on this port";

const CAUSES: readonly (readonly [RegExp, string])[] = [
  [/alert: CertificateRequired|^HTTP 496$/, "it demands a client certificate"],
  [/alert: CertificateExpired/, "it refused the client certificate, which has expired"],
  [/alert: (\w*Certificate\w*|UnknownCA|AccessDenied)|^HTTP 495$/, "it refused the client certificate"],
  [/alert: HandshakeFailure/, "it demands a client certificate, or shares no cipher with this client"],
  [/alert: NoApplicationProtocol/, "it does not offer the protocol, which is HTTP/2 for gRPC"],
  [/alert: ProtocolVersion|peer is incompatible/, "it offers neither TLS 1.2 nor TLS 1.3"],
  [/alert: UnrecognisedName/, "it does not know the server name"],
  [/^CERT_HAS_EXPIRED|peer certificate: (certificate )?expired/i, "its certificate has expired"],
  [/^CERT_NOT_YET_VALID|peer certificate: (certificate )?not ?valid ?yet/i, "its certificate is not valid yet"],
  [/^ERR_TLS_CERT_ALTNAME_INVALID|peer certificate: .*not ?valid ?for ?name/i, "its certificate is for another name"],
  [
    /^(UNABLE_TO_(VERIFY_LEAF|GET_ISSUER)|\w*SELF_SIGNED_CERT)|peer certificate: .*(UnknownIssuer|CaUsedAsEndEntity)/,
    "its certificate is from an unknown authority",
  ],
  [/^(CERT_[A-Z_]+|INVALID_(CA|PURPOSE))$|invalid peer certificate/, "its certificate is not valid"],
  [/^ERR_SSL_WRONG_VERSION_NUMBER|\(Connect\): received corrupt message/, NO_TLS],
];

/** A connection failed before it carried any call. `why` is set where TLS is the cause. */
export class HandshakeError extends Error {
  constructor(readonly why: string | undefined, cause: Error | undefined) {
    super(cause?.message ?? "The server closed the connection", { cause });
  }
}

/** Why the handshake with a server failed, if that is what `error` says. The server has then seen no request. */
export function handshakeFault(error: unknown): string | undefined {
  const texts: string[] = [];
  for (let link = error; link instanceof Error && texts.length < 20; link = link.cause) {
    if (link instanceof HandshakeError) return link.why;
    texts.push(String("code" in link && link.code), "rawMessage" in link ? String(link.rawMessage) : link.message);
  }
  return CAUSES.find(([pattern]) => texts.some((text) => pattern.test(text)))?.[1];
}

export function unreachable(name: string, handshake?: string): Failed {
  const more = handshake ? `The TLS handshake failed: ${handshake}.` : "Try again later.";
  return fail("UNAVAILABLE", "UNREACHABLE", `The module "${name}" cannot be reached. ${more}`);
}
