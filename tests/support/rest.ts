import assert from "node:assert/strict";

/** `line` is such as "PUT /files/1". A body that is no text is sent as JSON. */
export function send(url, line, body, headers) {
  const [method, path] = line.split(" ");
  const isJson = body !== undefined && typeof body !== "string" && !(body instanceof Uint8Array);
  return fetch(url + path, {
    method,
    body: isJson ? JSON.stringify(body) : body,
    headers: { ...body !== undefined && { "content-type": "application/json" }, ...headers },
  });
}

/** Such as "400 weight TYPE" for a violation, and "404 NO_SUCH_ROUTE" for another failure. */
export async function refusalOf(response) {
  response = await response;
  const text = await response.text();
  assert.equal(response.headers.get("content-type"), "application/problem+json", `${response.status} ${text}`);
  const { reason, fields } = JSON.parse(text);
  return `${response.status} ${fields.map(({ path, code }) => `${path} ${code}`).join(", ") || reason}`;
}
