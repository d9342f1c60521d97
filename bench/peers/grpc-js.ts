// grpc-js with proto-loader, whose codecs are compiled for each message, and without channelz's bookkeeping.
import { type handleUnaryCall, Server, ServerCredentials, type ServiceDefinition } from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import type { Product } from "./shared/samples.ts";
import { openSession } from "./shared/session.ts";
import { GRPC_PORT, HOST } from "./shared/settings.ts";
import { getProduct } from "./shared/use-cases.ts";

const definitions = loadSync("../proto/bench/catalog/v1/catalog.proto");

const handleGetProduct: handleUnaryCall<unknown, { product: Product }> = async ({ request, metadata }, answer) => {
  try {
    answer(null, { product: getProduct(request, await openSession(metadata.get("authorization")[0]?.toString())) });
  } catch (error) {
    answer(error instanceof Error ? error : new Error(String(error)));
  }
};

const server = new Server({ "grpc.enable_channelz": 0 });
// The loader does not know which of the file's names are services.
server.addService(definitions["bench.catalog.v1.CatalogService"] as ServiceDefinition, {
  getProduct: handleGetProduct,
});
server.bindAsync(`${HOST}:${GRPC_PORT}`, ServerCredentials.createInsecure(), (error) => {
  if (error) throw error;
});
