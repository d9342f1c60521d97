// gRPC's clients forgive some things that the library would lose a whole answer over.
import { findTrailerError } from "@connectrpc/connect/protocol-grpc";
import type http2 from "node:http2";

const DETAILS = "grpc-status-details-bin";

export function repairHeaders<Head extends http2.IncomingHttpHeaders & http2.IncomingHttpStatusHeader>(
  headers: Head,
): Head {
  const type = headers["content-type"];
  if (type?.includes(";")) headers["content-type"] = type.split(";")[0].trim();
  // A proxy's failure counts by its gRPC status, whatever it says in HTTP.
  if ((headers["grpc-status"] ?? "0") !== "0") {
    Object.assign(headers, { ":status": 200, "content-type": "application/grpc" });
  }
  return repairStatus(headers);
}

export function repairStatus<Head extends http2.IncomingHttpHeaders>(head: Head): Head {
  const headers: http2.IncomingHttpHeaders = head;
  const { "grpc-status": status, "grpc-message": message, [DETAILS]: details } = headers;
  if (typeof message === "string") headers["grpc-message"] = escaped(message);
  if (typeof status !== "string" || status === "0") return head;
  if (details !== undefined && !holdsFailure(String(details))) delete headers[DETAILS];
  if (!/^0*(\d|1[0-6])$/.test(status)) {
    headers["grpc-status"] = "2";
    headers["grpc-message"] = `${escaped(`Unknown status ${status}`)}: ${headers["grpc-message"] ?? ""}`;
  }
  return head;
}

/** A text that is not rightly escaped is taken as it is. */
function escaped(text: string): string {
  try {
    return encodeURIComponent(decodeURIComponent(text));
  } catch {
    return encodeURIComponent(text.toWellFormed());
  }
}

function holdsFailure(details: string): boolean {
  try {
    return findTrailerError(new Headers({ [DETAILS]: details })) !== undefined;
  } catch {
    return false;
  }
}
