import { ConnectError, type ConnectRouter } from "@connectrpc/connect";
import { CatalogService } from "../gen/bench/catalog/v1/catalog_pb.ts";
import { Refusal } from "./operation.ts";
import { openSession } from "./session.ts";
import { getProduct } from "./use-cases.ts";

export function routes(router: ConnectRouter): void {
  router.rpc(CatalogService.method.getProduct, async (request, { requestHeader }) => {
    try {
      return { product: getProduct(request, await openSession(requestHeader.get("authorization"))) };
    } catch (error) {
      throw error instanceof Refusal ? new ConnectError(error.message, error.code) : error;
    }
  });
}
