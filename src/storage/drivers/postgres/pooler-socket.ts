import { Buffer } from "node:buffer";
import { once } from "node:events";
import net from "node:net";
import tls from "node:tls";
import type postgres from "postgres";

const SSL_REQUEST = Uint8Array.of(0, 0, 0, 8, 0x04, 0xd2, 0x16, 0x2f);
const ERROR_RESPONSE = 0x45;
const CANCEL_CODE = 80877102;

/**
 * A socket that stays open after a cancel request, until the other side closes it, as libpq's does. postgres.js 4.3
 * closes its half at once, which ends PgBouncer 1.18 (pgbouncer/pgbouncer#801). It does so on the TLS socket if there
 * is one, so that must be made here too.
 */
export async function openPoolerSocket(
  options: postgres.ParsedOptions,
  host: string,
  port: number,
): Promise<postgres.SocketLike> {
  const plain = net.connect(options.path ? { path: options.path } : { host, port }).setNoDelay(true);
  const signal = AbortSignal.timeout(options.connect_timeout * 1000);
  try {
    await once(plain, "connect", { signal });
    const socket = await secure(plain, { ...options, host, signal });
    keepFirstReason(socket);
    const end = socket.end.bind(socket) as (data?: Uint8Array) => void;
    const isCancel = (data: unknown): data is Uint8Array =>
      data instanceof Uint8Array && data.length >= 16 && Buffer.from(data).readUInt32BE(4) === CANCEL_CODE;
    return Object.assign(socket, {
      negotiated: true,
      end: (data?: Uint8Array) => (isCancel(data) ? socket.write(data) : end(data), socket),
    });
  } catch (error) {
    plain.destroy();
    throw signal.aborted ? Object.assign(new Error("Connecting timed out"), { code: "CONNECT_TIMEOUT" }) : error;
  }
}

/**
 * When the server ends a transaction for its time, PgBouncer adds an error of its own, and the driver keeps the last.
 * The call would pass for a victim of an outage, and a consumer would try its event for ever.
 */
function keepFirstReason(socket: net.Socket): void {
  let reason: string | undefined;
  socket.prependListener("data", (bytes: Buffer) => {
    if (bytes[0] !== ERROR_RESPONSE) return;
    reason ??= /\0VFATAL\0C(25P0[34])\0/.exec(bytes.toString("latin1"))?.[1];
    const at = reason ? bytes.indexOf("\0C08P01\0") : -1;
    if (at >= 0) bytes.write(reason!, at + 2);
  });
}

/** Reads `ssl` as the driver does: an object holds certificates, and three modes check none. */
async function secure(
  plain: net.Socket,
  { ssl, sslnegotiation, host, signal }: Pick<postgres.ParsedOptions, "ssl" | "sslnegotiation"> & {
    host: string | null;
    signal: AbortSignal;
  },
): Promise<net.Socket> {
  if (!ssl || ssl === "disable") return plain;
  const optional = ssl === "prefer" || ssl === "allow";
  if (sslnegotiation !== "direct") {
    plain.write(SSL_REQUEST);
    const [answer] = await once(plain, "data", { signal });
    if (String(answer) !== "S") {
      if (optional) return plain;
      throw Object.assign(new Error("The server does not support SSL connections"), { code: "ERR_SSL_NOT_SUPPORTED" });
    }
  }
  const socket = tls.connect({
    socket: plain,
    ...host && { host, servername: net.isIP(host) ? undefined : host },
    ...sslnegotiation === "direct" && { ALPNProtocols: ["postgresql"] },
    ...typeof ssl === "object" ? ssl as tls.ConnectionOptions : { rejectUnauthorized: !optional && ssl !== "require" },
  });
  await once(socket, "secureConnect", { signal });
  return socket;
}
