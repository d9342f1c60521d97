import assert from "node:assert/strict";

/** Yields the JSON of each part of a `multipart/mixed` response as soon as its delimiter has come, as Apollo does. */
export async function* partsOf(response) {
  const [, boundary] = /^multipart\/mixed; boundary="(.+?)"/.exec(response.headers.get("content-type")) ??
    assert.fail(`Not multipart: ${await response.text()}`);
  let unread = "";
  for await (const text of response.body.pipeThrough(new TextDecoderStream())) {
    const parts = (unread + text).split(`\r\n--${boundary}`);
    unread = parts.pop();
    for (const part of parts.filter(Boolean)) {
      const [head, body] = part.split("\r\n\r\n");
      assert.match(head, /^\r\nContent-Type: application\/json/);
      yield JSON.parse(body);
    }
  }
  assert.equal(unread, "--\r\n");
}
