// A program of its own, since these packages need graphql 16. POST /compose takes subgraphs and answers with what each
// composition makes of them. From then on, /graphql is Hive's router for that graph, and /apollo Apollo's.
import { createRequire } from "node:module";

const require = createRequire(import.meta.url);
const { ApolloGateway, RemoteGraphQLDataSource } = require("@apollo/gateway");
const { getOperationAST, parse } = require("graphql");
const { createGatewayRuntime } = require("@graphql-hive/gateway-runtime");
const compositions = [require("@theguild/federation-composition"), require("@apollo/composition")];

let hive, apollo;

async function compose(request) {
  const subgraphs = await request.json();
  const results = compositions.map(({ composeServices }) => {
    const { supergraphSdl, errors = [] } = composeServices(subgraphs.map((it) => ({ ...it, typeDefs: parse(it.sdl) })));
    return { supergraphSdl, errors: errors.map(({ message }) => message) };
  });
  const { supergraphSdl } = results[1];
  await hive?.[Symbol.asyncDispose]();
  apollo = supergraphSdl && apolloRouter(supergraphSdl);
  hive = supergraphSdl &&
    createGatewayRuntime({
      supergraph: supergraphSdl,
      logging: false,
      transports: { http: require("@graphql-mesh/transport-http") },
      fetchAPI: { fetch },
      propagateHeaders: {
        fromClientToSubgraphs: ({ request }) => ({ authorization: request.headers.get("authorization") }),
      },
    });
  return Response.json(results);
}

function apolloRouter(supergraphSdl) {
  const willSendRequest = ({ request, context: { authorization } }) =>
    authorization && request.http.headers.set("authorization", authorization);
  const buildService = ({ url }) => new RemoteGraphQLDataSource({ url, fetcher: fetch, willSendRequest });
  let loaded;
  return async (request) => {
    const { schema, executor } = await (loaded ??= new ApolloGateway({ supergraphSdl, buildService })
      .load());
    const params = await request.json();
    const document = parse(params.query);
    const context = { authorization: request.headers.get("authorization") };
    const operation = getOperationAST(document);
    return Response.json(
      await executor({ schema, document, operation, context, request: params, queryHash: params.query, metrics: {} }),
    );
  };
}

const paths = {
  "/compose": compose,
  "/apollo": (request) => apollo(request),
  "/graphql": (request) => hive.fetch(request),
};

Deno.serve(
  { hostname: "127.0.0.1", port: 0, onListen: ({ port }) => console.log(`http://127.0.0.1:${port}/`) },
  (request) => paths[new URL(request.url).pathname](request),
);
