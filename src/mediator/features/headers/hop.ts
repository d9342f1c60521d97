/** Headers of one hop, or of the protocols and proxies that carry a call. They would differ with a module's place. */
const OF_THE_HOP = new RegExp(
  "^(:|(connect|grpc|tenon|proxy|x-envoy|l5d|dapr|sec-tenon|sec-websocket)-|" +
    "(connection|keep-alive|te|trailer|transfer-encoding|upgrade|expect|http2-settings|x-forwarded-for|set-cookie)$)",
);

/**
 * Joins the values of a repeated header, where they must come apart again. To HTTP it is a comma like any other, and no
 * value of gRPC's metadata holds a tab.
 */
export const REPEATED = ",\t";

export function isOfTheHop(name: string): boolean {
  return OF_THE_HOP.test(name);
}

/** Percent-encodes all but printable ASCII, which is what every protocol carries, and which ends no line. */
export function printable(text: string): string {
  return text.toWellFormed().replace(/[^ -~]+/g, encodeURIComponent);
}
