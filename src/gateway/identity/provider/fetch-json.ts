const MAX_BYTES = 1 << 20;

/** Keys that come over plain HTTP could be anyone's. */
export function isTrustedUrl(text: string): boolean {
  const url = URL.parse(text);
  return url?.protocol === "https:" ||
    url?.protocol === "http:" && /^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname);
}

/** Fetches one of a provider's documents. A redirect is not followed, since it could lead to plain HTTP. */
export async function fetchJson(url: string, signal: AbortSignal): Promise<unknown> {
  try {
    const headers = { "accept": "application/json, application/jwk-set+json", "user-agent": "tenon" };
    const response = await fetch(url, { headers, redirect: "manual", signal });
    if (response.status === 200) return parse(await readText(response));
    await response.body?.cancel();
    throw new Error(`The answer has the status ${response.status}`);
  } catch (error) {
    const { origin, pathname } = new URL(url);
    const { message, cause } = error as Error;
    const why = signal.aborted ? "No answer came in time" : cause instanceof Error ? cause.message : message;
    throw new Error(`${origin}${pathname}: ${why}`);
  }
}

async function readText({ body }: Response): Promise<string> {
  const decoder = new TextDecoder();
  let text = "";
  let bytes = 0;
  for await (const chunk of body ?? []) {
    if ((bytes += chunk.length) > MAX_BYTES) throw new Error(`The answer is larger than ${MAX_BYTES} bytes`);
    text += decoder.decode(chunk, { stream: true });
  }
  return text + decoder.decode();
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new Error("The answer is not JSON");
  }
}
