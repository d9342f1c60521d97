/** Subscribes over server-sent events, and yields each result. `send` is `fetch`, or an application's. */
export async function* subscribeOverSse(send, url, query, { token, signal } = {}) {
  const response = await send(
    new Request(url, {
      method: "POST",
      headers: {
        "content-type": "application/json",
        accept: "text/event-stream",
        ...token && { authorization: `Bearer ${token}` },
      },
      body: JSON.stringify({ query }),
      signal,
    }),
  );
  let unread = "";
  for await (const text of response.body.pipeThrough(new TextDecoderStream())) {
    const events = (unread + text).split("\n\n");
    unread = events.pop();
    for (const event of events) {
      if (event.startsWith("event: next")) yield JSON.parse(event.slice(event.indexOf("data:") + 5));
    }
  }
}
