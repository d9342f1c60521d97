export interface SidecarAddress {
  readonly url: URL;
  /** `DAPR_API_TOKEN`. */
  readonly token: string | undefined;
}

/** What `/v1.0/metadata` says. Empty lists are left out. */
export interface SidecarMetadata {
  readonly runtimeVersion?: string;
  readonly components?: readonly { readonly name: string; readonly type: string }[];
  readonly subscriptions?: readonly { readonly pubsubname: string; readonly topic: string }[];
}

const METADATA_TIMEOUT_MS = 5000;
const PROXIES = ["HTTP_PROXY", "http_proxy", "ALL_PROXY", "all_proxy"];

/** The HTTP API of this process's Dapr sidecar. Its token is sent from here alone. */
export class Sidecar {
  readonly #address: SidecarAddress;
  readonly #idleMs: number | undefined;
  #client: Deno.HttpClient | undefined;

  /** `idleMs` is how long an unused connection is kept. */
  constructor(address: SidecarAddress, idleMs?: number) {
    this.#address = address;
    this.#idleMs = idleMs;
  }

  fetch(path: string, init: RequestInit = {}): Promise<Response> {
    const { url, token } = this.#address;
    const headers = new Headers(init.headers);
    if (token) headers.set("dapr-api-token", token);
    return fetch(url.origin + path, { ...init, headers, redirect: "manual", client: this.#client ??= this.#connect() });
  }

  /** The status in its place, if the sidecar does not give it. It rejects if there is no answer. */
  async metadata(signal?: AbortSignal): Promise<SidecarMetadata | number> {
    const timeout = AbortSignal.timeout(METADATA_TIMEOUT_MS);
    const response = await this.fetch("/v1.0/metadata", {
      signal: signal ? AbortSignal.any([signal, timeout]) : timeout,
    });
    const text = await response.text();
    return response.status === 200 ? Object(JSON.parse(text)) : response.status;
  }

  close(): void {
    this.#client?.close();
    this.#client = undefined;
  }

  /** Deno would send plain HTTP through `HTTP_PROXY`, even to this machine, and the proxy would read the token. */
  #connect(): Deno.HttpClient {
    const { protocol, hostname, port } = this.#address.url;
    const direct = { transport: "tcp", hostname: hostname.replace(/^\[|\]$/g, ""), port: Number(port || 80) } as const;
    // Only then, since requests name their host in the first line too when the sidecar takes a proxy's place.
    const isProxied = protocol === "http:" && PROXIES.some((name) => Deno.env.get(name));
    return Deno.createHttpClient({ poolIdleTimeout: this.#idleMs, proxy: isProxied ? direct : undefined });
  }
}

/** A failure of the sidecar, which is JSON but for those of its HTTP server. */
export async function errorOf(response: Response): Promise<{ readonly code?: string; readonly message: string }> {
  const text = (await response.text().catch(() => "")).trim();
  try {
    const { errorCode: code, message } = JSON.parse(text);
    return { code, message: String(message ?? text).slice(0, 1000) };
  } catch {
    return { message: text.slice(0, 1000) };
  }
}
