import { createClient } from "graphql-sse";
import { meros } from "meros/browser";
import { Environment, Network, Observable } from "relay-runtime";
import type { FetchFunction, GraphQLResponse, SubscribeFunction } from "relay-runtime";

export function createRelay(api: string, token: string) {
  const url = `${api}/v2/graphql`;
  const headers = { authorization: `Bearer ${token}` };
  const accept = "multipart/mixed;deferSpec=20220824, application/json";

  const query: FetchFunction = ({ text }, variables) =>
    Observable.create((sink) => {
      const abort = new AbortController();
      fetch(url, {
        method: "POST",
        headers: { ...headers, accept, "content-type": "application/json" },
        body: JSON.stringify({ query: text, variables }),
        signal: abort.signal,
      }).then(async (response) => {
        const parts = await meros<GraphQLResponse & { incremental?: GraphQLResponse }>(response);
        if (parts instanceof Response) return sink.next(await parts.json());
        for await (const { json, body } of parts) {
          if (json && body.incremental) sink.next(body.incremental);
          else if (json && "data" in body) sink.next(body);
        }
      }).then(sink.complete, sink.error);
      return () => abort.abort();
    });

  const events = createClient({ url, headers });
  const subscribe: SubscribeFunction = ({ text }, variables) =>
    Observable.create((sink) =>
      events.subscribe({ query: text!, variables }, { ...sink, next: (result) => sink.next(result as GraphQLResponse) })
    );

  return new Environment({ network: Network.create(query, subscribe) });
}
