// GraphQL Mesh with its gRPC handler, on Hive Gateway's runtime with JIT. It passes the token on, and only the upstream
// checks it. Nothing is cached or deduplicated: every request of the load is the same, so that would measure no call.
import { createServer } from "node:http";
import { createGatewayRuntime } from "@graphql-hive/gateway-runtime";
import { getComposedSchemaFromConfig } from "@graphql-mesh/compose-cli";
import { useJIT } from "@graphql-mesh/plugin-jit";
import grpc from "@graphql-mesh/transport-grpc";
import { DefaultLogger } from "@graphql-mesh/utils";
import { loadGrpcSubgraph } from "@omnigraph/grpc";
import { HOST, PORT, setting } from "./shared/settings.ts";

const sourceHandler = loadGrpcSubgraph("catalog", {
  endpoint: setting("UPSTREAM"),
  source: "../proto/bench/catalog/v1/catalog.proto",
  metaData: { authorization: "{context.headers.authorization}" },
  channelOptions: { "grpc.enable_channelz": 0 },
});

const gateway = createGatewayRuntime({
  supergraph: await getComposedSchemaFromConfig({ subgraphs: [{ sourceHandler }] }, new DefaultLogger()),
  transports: { grpc },
  plugins: () => [useJIT()],
  // The harness reads why a request was refused.
  maskedErrors: false,
  logging: false,
});

createServer(gateway).listen(PORT, HOST);
